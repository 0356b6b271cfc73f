# The model tb as its eight equations. Its parameters are taken from the built-in file.
definitions:
  Fs: beta_s*Is/N
  Fm: beta_m*Im/N
  Fx: beta_x*Ix/N
equations:
  S: b - d*S - (Fs + Fm + Fx)*S
  Ls: >-
    lambda_s*Fs*(S + sigma_s*R) + gamma_s*Is - (alpha_ss*Fs + alpha_sm*Fm + alpha_sx*Fx)*Ls
    - (d + epsilon_s + t1s)*Ls
  Lm: >-
    lambda_m*Fm*(S + sigma_m*R + alpha_sm*Ls) + gamma_m*Im + (1 - P1)*t1s*Ls + (1 - P2)*t2s*Is
    - alpha_mm*Fm*Lm - alpha_mx*Fx*Lm - (d + epsilon_m)*Lm
  Lx: >-
    lambda_x*Fx*(S + sigma_x*R + alpha_sx*Ls + alpha_mx*Lm) + gamma_x*Ix
    + (1 - P3)*t2m*Im(t - delay) - alpha_xx*Fx*Lx - (d + epsilon_x)*Lx
  Is: alpha_ss*Fs*Ls + (1 - lambda_s)*Fs*(S + sigma_s*R) + epsilon_s*Ls - (d + delta_s + t2s + gamma_s)*Is
  Im: >-
    alpha_mm*Fm*Lm + (1 - lambda_m)*Fm*(S + sigma_m*R + alpha_sm*Ls) + epsilon_m*Lm
    - (d + delta_m + gamma_m)*Im - t2m*Im(t - delay)
  Ix: >-
    alpha_xx*Fx*Lx + (1 - lambda_x)*Fx*(S + sigma_x*R + alpha_sx*Ls + alpha_mx*Lm) + epsilon_x*Lx
    - (d + delta_x + gamma_x)*Ix - t2x*Ix(t - delay)
  R: >-
    P1*t1s*Ls + P2*t2s*Is + P3*t2m*Im(t - delay) + t2x*Ix(t - delay)
    - (sigma_s*Fs + sigma_m*Fm + sigma_x*Fx)*R - d*R
outputs:
  incidence: {into: [Is, Im, Ix], per_100k: true, cumulative: true, headline: true}
