"""Short lists of the decisions that each row could have made."""
