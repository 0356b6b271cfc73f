# Numbers as the papers print them. They are read as text, so each keeps its digits.
variable-order:
  citation: "Sweilam and AL-Mekhlafi, J. Adv. Res. 7(2), 271-283, 2016, doi 10.1016/j.jare.2015.06.004"
  folder: .
  disease_free_eigenvalues: &free [-2.0882, -1.2268, -1.2215, -1.2215, -0.3800, -0.3800, -0.3675, -0.3675]
  thresholds: &thresholds {t2m: 10.4227, t2x: 10.4227, t1s=t2s: 6.6828}
  endemic_eigenvalues: [-9.8100, -2.7660, -2.4591, -1.6005, -1.4465, -1.2392, -0.4098, -0.3688]
  # The steps at which a table has "divergent"; all its other entries are "convergent".
  divergent: &divergent
    table4: {sfd: [20, 100], nsfd-published: []}
    table5: {sfd: [1, 20, 100], nsfd-published: []}

constant-order:
  citation: "Sweilam and AL-Mekhlafi, Appl. Math. Inf. Sci. 10(4), 1403-1413, 2016"
  folder: constant-order
  disease_free_eigenvalues: *free
  thresholds: *thresholds
  endemic_eigenvalues: [-9.1156, -2.6366, -2.4750, -1.6031, -1.4130, -1.0045, -0.4141, -0.1499]
  divergent: *divergent

delay:
  citation: "Sweilam, AL-Mekhlafi and co-authors, Complexity 2017, 1047384, doi 10.1155/2017/1047384"
  folder: delay
  endemic_state: {S: 338.2, Lx: 2233.8, Ix: 4820.6, R: 62.0}
  polynomial: [1, 18.8182, 125.7957, 415.2192, 751.5336, 759.2028, 407.1187, 100.0789, 7.8951]
  real_parts: [-9.15198, -2.56181, -2.56181, -1.57465, -1.40036, -1.01044, -0.41505, -0.14208]

distributed-order:
  citation: "Sweilam, AL-Mekhlafi and Albalawi, Stat. Optim. Inf. Comput., doi 10.19139/soic-2310-5070-621"
  folder: distributed-order
  table2:
    delta-0.7: [352.7115, 0.5683, 326.5762, 1855.7, 1.2735, 588.8249, 3592.2, 53.7212]
    delta-0.8: [349.1680, 0.4315, 281.8769, 1983.0, 1.0480, 512.1312, 3944.8, 57.5041]
    delta-0.9: [345.8485, 0.2510, 215.4739, 2086.7, 0.6521, 391.6610, 4259.2, 60.1127]
    delta-0.95: [344.2361, 0.1454, 175.8648, 2129.7, 0.3890, 318.8696, 4401.0, 61.0091]
