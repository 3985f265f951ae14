# Makes the files in this folder: `Rscript make.R`, with Hmisc, haven, data.table and readr installed.
# The tests read only the files, and need no R.
labelled <- function(x) { Hmisc::label(x) <- "A label"; x }
day <- as.Date("2020-01-01") + c(0, 1, NA, 3)
moments <- c("2020-01-01 09:30:00", "2020-01-02 18:00:00", NA, "2020-01-04 00:00:00")

d <- data.frame(y = 1:4, v = 0.1)
d$factor <- factor(c("north", "south", NA, "east"))
d$ordered <- factor(c("low", "high", NA, "low"), c("low", "high"), ordered = TRUE)
d$logical <- c(TRUE, FALSE, NA, TRUE)
d$integer <- c(7L, -2L, NA, 0L)
d$text <- c("a", "Z\u00fcrich", NA, "a")
d$date <- day
d$moment <- as.POSIXct(moments, tz = "UTC")
for (name in names(d)[-(1:2)]) d[[paste("Hmisc", name)]] <- labelled(d[[name]])
d$haven <- haven::labelled(c(1, 2, NA, 1), c(yes = 1, no = 2))
d$`haven text` <- haven::labelled_spss(c("m", "f", "x", "m"), c(male = "m", female = "f"), na_values = "x")
d$`NA level` <- addNA(d$factor)
d$`as is` <- I(d$text)
d$IDate <- data.table::as.IDate(day)
d$POSIXlt <- strptime(moments, "%Y-%m-%d %H:%M:%S", tz = "UTC")
d$scaled <- scale(c(1, 2, NA, 3))
d$matrix <- cbind(a = 1:4, b = 5:8)
d$nested <- data.frame(a = c(4, 3, 2, 1))
d$`from integers` <- as.character(c(10L, 25L, NA, 10L))
d$singles <- list(1.5, 2, NULL, 4L)
saveRDS(d, "columns.rds")

d <- data.frame(y = 1:4, v = 0.1, z = c(1, 1, 2, 3))
saveRDS(d, "ascii.rds", ascii = TRUE)
saveRDS(list(fit = lm(y ~ z, d), data = d), "list.rds")
saveRDS(data.table::as.data.table(d), "data_table.rds")
saveRDS(readr::read_csv(I(readr::format_csv(d)), show_col_types = FALSE), "tibble.rds")
fit <- lm(y ~ z, d)
f <- function(a) a
save(fit, f, d, file = "workspace.rda")
bytes <- as.raw(1:3)
save(d, bytes, file = "raw.rda")
d$several <- list(1:2, "a", NULL, 4)
saveRDS(d, "list_column.rds")

# Format 2 does not record the code page. These are the Russian words for town and village, in Windows-1251.
d <- data.frame(y = 1:2, v = 0.1, z = c("\xe3\xee\xf0\xee\xe4", "\xf1\xe5\xeb\xee"))
saveRDS(d, "cp1251.rds", version = 2)
