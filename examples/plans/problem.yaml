layout: model
model: plan.lp
learn: ["regular_*", "overtime_*"]
id: day
