# The publishers' tables. Column names are in lower case, with an underscore for each run of signs.
#
# A layout applies if the header `has` all its columns. `columns` names a series for each column. In
# a long table, `value` is the column of every series, and the cells of `by` say which a row holds.
# Those cells, or with `titled` a column's own name, are looked up in `titles`.
layouts:
  - name: WHO's TB data
    has: [year]
    columns:
      e_pop_num: population
      e_inc_100k: incidence_per_100k
      e_inc_num: incidence
      e_mort_100k: deaths_per_100k
      e_mort_num: deaths
      e_mort_exc_tbhiv_100k: hiv_negative_deaths_per_100k
      e_mort_exc_tbhiv_num: hiv_negative_deaths
      e_tbhiv_prct: hiv_percent
      e_inc_rr_num: resistant_incidence
      c_newinc: notifications
      notif_foreign: foreign_notifications
      newrel_coh: treated
      newrel_succ: treatment_successes
      newrel_died: treatment_deaths
      c_new_tsr: success_percent
  - name: WHO's Global Health Observatory
    has: [indicatorcode, period, factvaluenumeric]
    rename: {period: year, location: country, spatialdimvaluecode: iso3}
    by: [indicatorcode]
    strata: [dim1, dim2, dim3]
    value: [factvaluenumeric, factvaluenumericlow, factvaluenumerichigh]
  - name: WHO's data portal
    has: [ind_code, dim_time, rate_per_100000_n]
    rename: {dim_time: year, geo_name_short: country}
    by: [ind_code]
    strata: [dim_sex, dim_age]
    value: [rate_per_100000_n, rate_per_100000_nl, rate_per_100000_nu]
  - name: IHME's Global Burden of Disease
    has: [measure_name, metric_name, cause_name, val]
    rename: {location_name: country}
    by: [cause_name, measure_name, metric_name]
    strata: [sex_name, age_name]
    value: [val, lower, upper]
  - name: IHME's Global Burden of Disease
    has: [measure, metric, cause, val]
    rename: {location: country}
    by: [cause, measure, metric]
    strata: [sex, age]
    value: [val, lower, upper]
  - name: the World Bank
    has: [time, time_code]
    rename: {time: year}
    titled: true
  - name: the World Bank
    has: [series_code, time, value]
    rename: {time: year}
    by: [series_code]
    value: [value]
  - name: the World Bank
    has: [indicator_code, year, value]
    by: [indicator_code]
    value: [value]
  - name: the World Bank
    has: [series_code, year, value]
    by: [series_code]
    value: [value]
  - name: Our World in Data
    has: [entity]
    titled: true

# Where a table has several strata, these stand for everybody.
everybody: [both, both_sexes, total, all_ages, all_age_groups, all_age_groups_total]

# Each series, with the patterns that a whole title must match.
titles:
  population:
    - (.*_)?sp_pop_totl
    - population(_historical(_estimates)?)?
    - population_sex_all_age_all_variant_estimates
  incidence_per_100k:
    - (.*_)?sh_tbs_incd
    - mdg_0000000020
    - estimated_incidence_of_all_forms_of_tuberculosis(_per_100k|_per_100_000_population)?
    - incidence_of_tuberculosis_per_100_000_people
    - tuberculosis_incidence_rate
  incidence:
    - tb_e_inc_num
    - estimated_number_of_new_cases_of_all_forms_of_tuberculosis
    - tuberculosis_incidence_number
  deaths:
    - estimated_number_of_deaths_from_all_forms_of_tuberculosis
    - deaths_tuberculosis_sex_both_age_all_ages_number
    - tuberculosis_deaths_number
  deaths_per_100k:
    - estimated_mortality_from_all_forms_of_tuberculosis(_per_100k|_per_100_000_population)?
    - deaths_tuberculosis_sex_both_age_all_ages_rate
    - tuberculosis_deaths_rate
  hiv_negative_deaths: [tb_e_mort_exc_tbhiv_num]
  hiv_negative_deaths_per_100k: [mdg_0000000017, "(.*_)?sh_tbs_mort"]
  hiv_positive_incidence_per_100k:
    - tb_e_inc_tbhiv_100k
    - estimated_incidence_of_tuberculosis_cases_who_are_hiv_positive_per_100_000_population
  notifications: [tb_c_newinc]
  prevalence: [tuberculosis_prevalence_number]
  prevalence_per_100k: [tuberculosis_prevalence_rate]
  incidence_s: [drug_susceptible_tuberculosis_incidence_number]
  incidence_s_per_100k: [drug_susceptible_tuberculosis_incidence_rate]
  incidence_m: [multidrug_resistant_tuberculosis_without_extensive_drug_resistance_incidence_number]
  incidence_m_per_100k: [multidrug_resistant_tuberculosis_without_extensive_drug_resistance_incidence_rate]
  incidence_x: [extensively_drug_resistant_tuberculosis_incidence_number]
  incidence_x_per_100k: [extensively_drug_resistant_tuberculosis_incidence_rate]

# What a user should know of a series, by the pattern of its column or title.
remarks:
  e_mort_(100k|num): >-
    WHO's deaths include people with HIV. For the HIV-negative deaths alone, add
    --column deaths_per_100k=e_mort_exc_tbhiv_100k.
  estimated_(number_of_deaths|mortality)_from_all_forms.*: These deaths include people with HIV.
  (deaths_tuberculosis|tuberculosis_(deaths|incidence|prevalence))_.*: >-
    IHME counts people with HIV under HIV/AIDS, so this series is of HIV-negative people.
