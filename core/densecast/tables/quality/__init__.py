"""Data quality: validation of a table, and checks on values that can be read but are likely wrong.

`validation` refuses what no table may hold. `suspects` and `calendar` find likely errors among a table's
`moves`, and `notes` words them for its sender. `review` keeps them, with `gaps` and `leads`, as the
warnings on a model's answers.
"""
