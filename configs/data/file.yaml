# Your own file: set data.path and data.horizon
defaults: [_common, _self_]

name: file
kind: file
path: null
# A .tsf file that states a horizon needs none here.
horizon: null
# null fills the test range. Without data.ranges that is five horizons, or as many as fit in a quarter of the rows.
windows: null

# The keys below are needed only where the content does not settle them. A list may be a single name.
# auto, wide (a column for each series), long (a row for each series and time) or transposed.
layout: auto
# The column of timestamps, or several that make them up, such as [date, hour] or [year, week].
time: []
# The columns that name the series in a long table.
id: []
# The columns to forecast.
value: []
# Columns to leave out.
ignore: []
# The series to keep, by name; all of them if empty.
select: []
# Series that are sums of others: auto finds them. Or exact, none, names, or {North: [Oslo, Bergen]}.
sums: auto

# Columns that are known ahead of time, such as prices and holidays.
covariates: []
# Covariates to read as categories even if they hold numbers.
categorical: []
# Columns of a long table that hold one category for each series.
static: []
# Columns that are not known ahead of time, such as the weather. Only their history is read.
past_covariates: []
# A country or a subdivision, such as DE or DE-BY, whose public holidays become covariates.
holidays: null

# The step, such as 15min, h, D, B, W, MS, QS, 'D open Mon-Sat' or '4-5-4 from Sun Jan-29'.
freq: null
# auto finds regular closures and fiscal periods; regular keeps every step of the frequency.
calendar: auto
# The first timestamp of a file that has none.
start: null
# The last step whose values are read.
end: null
# Whether 01/02/2024 is the first of February.
dayfirst: null
# The zone of the local clock, such as Europe/Berlin.
timezone: null
# What to do with rows of one series at one time: error, first, last, mean, sum or count.
duplicates: error
# Rows that are exact copies are one, unless they are summed or counted; or keep.
copies: one
# auto leaves out an unfinished first or last period; dates does so only if the timestamps show it; or keep.
partial: auto
# What a step without a row is: missing, or zero, as in a log of orders. auto tells from the rows.
absent: auto
# auto reads a code such as 9999 or -999 as a missing value if it lies far from the rest; or keep.
codes: auto
# auto leaves out totals of longer periods that precede the finer rows, such as months before days; or keep.
coarse: auto

# Further spellings of a missing value, such as [-999, offline].
na_values: []
# The decimal mark: point or comma.
decimal: null
# What separates cells: comma, semicolon, tab, space, pipe or any one character.
delimiter: null
# The encoding of text without a byte-order mark, such as cp1250.
encoding: null
# The number of the row that holds the column names, from 1; 0 if there is none.
header: null
# The name of the workbook's sheet.
sheet: null
