# Writes the files beside it, which only R can make. Last run with R 4.5.3 and Matrix 1.7.5.
library(Matrix)
options(keep.source = FALSE)
A <- matrix(c(4, 1.5, -0.25, 1.5, 3, 0.5, -0.25, 0.5, 2), 3, dimnames = rep(list(letters[1:3]), 2))

# Byte code within byte code, with calls that repeat, and a model with its environment.
inner <- compiler::cmpfun(function(y) sum(y + 1, y + 1))
twice <- function(x) { for (i in 1:3) x <- inner(x) + inner(x); function() x }
made <- twice(1); made <- twice(2)
holder <- compiler::cmpfun(eval(bquote(function(x) .(inner)(x) + .(inner)(x))))
family <- binomial()
words <- c("", "a b?\\\"\n", "\u00e9", NA); bytes <- as.raw(0:255); z <- 1i
save(inner, twice, made, holder, family, words, bytes, z, A, file = "code.RData")
save(twice, holder, words, bytes, z, A, file = "code_as_text.RData", ascii = TRUE, compress = TRUE)

named <- function(labels) `dimnames<-`(A, list(labels, labels))
long <- function(labels) data.frame(a = labels[c(row(A))], b = labels[c(col(A))], v = c(A))
days <- as.Date("2024-02-28") + 0:2
labelled <- list(
    integers = named(c(100000L, 200000L, 3L)),
    doubles = named(c(1e5, 123456.5, 1e15)),
    days_as_dimnames = named(days),
    plain = local({ old <- options(scipen = 99); on.exit(options(old)); named(c(1e5, 2e5, 3e-7)) }),
    days = long(days),
    wide = setNames(data.frame(days, unname(A)), c("day", format(days))),
    hours = long(as.POSIXct("2024-07-01", tz = "Europe/Paris") + 3600 * 0:2),
    factor = long(factor(c(1e5, 2e5, 3e5)))
)
saveRDS(labelled, "labelled.rds")
printed <- sapply(labelled, function(x) if (is.matrix(x)) rownames(x) else format(unique(x[[1]])))
write.csv(printed, "labelled.csv", row.names = FALSE)
