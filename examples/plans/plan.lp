\ A workshop meets each day's orders for three products in regular hours, in overtime, or by buying them in.
\ The prices of buying are known. The other costs are guesses.
Minimize
 cost: 12 regular_a + 12 regular_b + 18 regular_c + 15 overtime_a + 15 overtime_b + 22 overtime_c
       + 19 buy_a + 23 buy_b + 33 buy_c
Subject To
 need_a: regular_a + overtime_a + buy_a >= 50
 need_b: regular_b + overtime_b + buy_b >= 50
 need_c: regular_c + overtime_c + buy_c >= 50
 hours: regular_a + 1.5 regular_b + 2 regular_c <= 160
 extra_hours: overtime_a + 1.5 overtime_b + 2 overtime_c <= 60
End
