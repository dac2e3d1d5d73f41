# Writes the files of this folder from made-up numbers: Rscript make.R, in a UTF-8 locale.
# It needs edgeR, DESeq2, Matrix, tibble and bit64. The tests themselves do not need R.
suppressMessages({library(edgeR); library(DESeq2); library(Matrix)})

genes <- paste0("g", 1:5)
ids <- paste0("s", 1:4)
counts <- matrix((1:20 * 7L) %% 13L, 5, dimnames = list(genes, ids))
sheet <- data.frame(
  group = factor(c("b", "a", "a", "b"), c("b", "a")), age = c(31.5, NA, 52, 1e5), row.names = ids
)
about <- data.frame(SYMBOL = c("Aa", "Bb", NA, "Dd", "Ee"), entrez_id = 11:15, row.names = genes)
sparse <- Matrix(counts, sparse = TRUE)

dge <- calcNormFactors(DGEList(counts, samples = sheet["age"], group = sheet$group, genes = about))
saveRDS(dge, "dge.rds")
saveRDS(dge, "dge_bzip2_v2.rds", compress = "bzip2", version = 2)
saveRDS(dge, "dge_plain.rds", compress = FALSE)
save(dge, file = "dge_xz.rda", compress = "xz")
save(dge, file = "dge_v2.RData", version = 2)
saveRDS(1:3, "ascii.rds", ascii = TRUE)

se <- SummarizedExperiment(
  list(halves = counts / 2, counts = counts), colData = sheet, rowData = about
)
ranges <- GRanges(rep("chr1", 5), IRanges(1:5, width = 9, names = genes))
mcols(ranges) <- about
ranged <- SummarizedExperiment(list(unname(counts)), colData = sheet, rowRanges = ranges)
dds <- DESeqDataSetFromMatrix(counts, sheet, ~group, rowData = about)
sizeFactors(dds) <- c(1, 2, 1, 0.5)
cells <- SummarizedExperiment(list(counts = sparse), colData = sheet, rowData = about)
cells$group <- Rle(sheet$group)
cells$visits <- list(1, 1:2, 3, 4)
eset <- ExpressionSet(counts, AnnotatedDataFrame(sheet), AnnotatedDataFrame(about))

# These have the slots of the classes of the package phyloseq.
setClass("otu_table", contains = "matrix", slots = c(taxa_are_rows = "logical"))
setClass("sample_data", contains = "data.frame")
setClass("phyloseq", slots = c(otu_table = "otu_table", tax_table = "ANY", sam_data = "ANY"))
taxonomy <- cbind(
  Family = c("F1", "F1", "F2", NA, "F3"), Genus = c("G1", "G1", NA, NA, "G3"),
  Species = c("alba", NA, NA, NA, "G3 nigra")
)
rownames(taxonomy) <- genes
taxa <- new(
  "phyloseq", otu_table = new("otu_table", t(counts), taxa_are_rows = FALSE),
  tax_table = taxonomy[5:1, ], sam_data = new("sample_data", sheet[c(2, 3, 4, 1), ])
)
ungrouped <- DGEList(counts, samples = data.frame(condition = sheet$group))
unnamed <- SummarizedExperiment(list(first = counts, second = counts / 2))
delayed <- SummarizedExperiment(list(counts = DelayedArray::DelayedArray(counts)))
voomed <- new("EList", list(E = counts / 2, targets = sheet))
save(se, ranged, dds, cells, eset, taxa, ungrouped, unnamed, delayed, voomed,
     file = "experiments.rda", compress = "xz")

by_row <- as(sparse, "RsparseMatrix")
triplets <- as(sparse, "TsparseMatrix")
dense <- Matrix(counts, sparse = FALSE)
frame <- as.data.frame(counts)
tibble <- tibble::as_tibble(counts, rownames = "gene")
s4_frame <- DataFrame(counts)
as_text <- counts
mode(as_text) <- "character"
large <- as.data.frame(lapply(frame, bit64::as.integer64), row.names = genes)
wide <- data.frame(id = ids, group = sheet$group, t(counts), row.names = NULL)
long <- data.frame(
  sample = rep(ids, each = 5), group = rep(sheet$group, each = 5), gene = genes, count = c(counts)
)
imported <- list(abundance = counts / 2, counts = counts, method = "no")
save(counts, sparse, by_row, triplets, dense, frame, tibble, s4_frame, as_text, large, wide, long,
     imported, file = "tables.rda", compress = "xz")
saveRDS(sheet, "sheet.rds")

columns <- data.frame(
  logical = c(TRUE, NA, FALSE), integer = c(1L, NA, -3L), double = c(0.1 + 0.2, NA, -Inf),
  character = c("a", NA, " NA "), factor = factor(c("y", NA, "x")),
  na_level = addNA(factor(c("y", NA, "x"))), date = as.Date(c("2020-02-29", NA, "1969-12-31")),
  time = as.POSIXct(c("2020-02-29 13:14:15", NA, "1970-01-01 00:00:00"), tz = "UTC"),
  integer64 = bit64::as.integer64(c("9007199254740993", NA, "-1")),
  encodings = c("\u00e9\u4e2d", iconv("\u00e9", "UTF-8", "latin1"), "e")
)
columns$matrix <- cbind(a = 1:3, b = 4:6)
columns$list <- list(1, 2:3, "a")
saveRDS(columns, "columns.rds")

# Compact vectors (ALTREP), and whatever else a workspace may hold before the data.
sequence <- 3:-2
real_sequence <- 3e9:(3e9 + 2)
deferred <- as.character(c(1L, NA, 100000L))
deferred_real <- as.character(c(1e5, 110000, 1e-4, 0.001, 1 / 3, NA))
wrapped <- sort(c(b = 3, a = 1, c = 2))
many <- rep(c("abcdefghi", NA, "", "\t", "\u00e9", "x"), 20)
compiled <- compiler::cmpfun(function(a, b = 2, ...) sapply(a, function(i) if (i) b[[i]] else -i))
cycle <- new.env()
cycle$self <- cycle
cycle$value <- 7
delayedAssign("promise", stop("this must never run"), assign.env = cycle)
others <- list(sum, `if`, y ~ x, quote(f(a, )), expression(1), 1i, as.raw(1), globalenv(),
               asNamespace("stats"), new("externalptr"), pairlist(a = 1), cycle)
last <- 42
save(sequence, real_sequence, deferred, deferred_real, wrapped, many, compiled, cycle, others, last,
     file = "language.rda")
