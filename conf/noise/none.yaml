# Exact optimal decisions.
name: none
