# The textbook logit of the Swissmetro survey, from its raw file. docs/choices.md says where to get that.
layout: wide
alternatives: {train: 1, metro: 2, car: 3}
chosen: CHOICE
keep: "CHOICE != 0 and PURPOSE in (1, 3)"     # commuters and business travellers who answered
derive:                                       # in hundreds of minutes and francs
  train_time: "TRAIN_TT / 100"
  metro_time: "SM_TT / 100"
  car_time: "CAR_TT / 100"
  train_cost: "TRAIN_CO * (GA == 0) / 100"    # a season ticket covers the fare
  metro_cost: "SM_CO * (GA == 0) / 100"
  car_cost: "CAR_CO / 100"
  train_offered: "TRAIN_AV and SP != 0"
  car_offered: "CAR_AV and SP != 0"
available: [train_offered, SM_AV, car_offered]
constants: [train, car]
features:
  time: [train_time, metro_time, car_time]
  cost: [train_cost, metro_cost, car_cost]
ratios: {value_of_time: [time, cost, 60]}     # francs an hour
