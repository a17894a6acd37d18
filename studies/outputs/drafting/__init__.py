"""Lays out a device's `Drawing` as a dimensioned sheet of lines and texts, for both the DXF and the report.

`sheet.draft` is the entry point. It has the numbers formatted, takes candidate positions for each from
`annotations`, and lets `placement` choose one that is clear. `frame` adds the table, the notes and the title
block. Spacings are given in text heights, which means the height of a capital letter.
"""
