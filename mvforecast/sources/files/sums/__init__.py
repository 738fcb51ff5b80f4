"""The series that are sums of others, such as a spreadsheet's totals and subtotals."""
