"""Building the Dataset of a result, and working with one: selecting, tables, annotating, comparing.

A method runs over a batch in chunks (`chunks.py`). Each gives `Findings`, flat arrays that
`report.py` labels as a Dataset.
"""
