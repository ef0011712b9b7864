"""Checks on values that can be read, but are likely wrong.

`suspects` and `calendar` find them among a table's `moves`. `notes` words them for whoever sent the table.
`review` keeps them, with `gaps` and `leads`, as the warnings on a model's answers.
"""
