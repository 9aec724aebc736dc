# python -m tests.reference.waic | Rscript tests/reference/waic.R > tests/reference/waic.json
result <- suppressWarnings(loo::waic(as.matrix(read.table(file("stdin")))))
cat(jsonlite::toJSON(list(
  source = paste("R's loo", packageVersion("loo")),
  elpd = result$estimates["elpd_waic", "Estimate"],
  se = result$estimates["elpd_waic", "SE"],
  p = result$estimates["p_waic", "Estimate"],
  elpd_i = unname(result$pointwise[, "elpd_waic"])
), auto_unbox = TRUE, digits = 10), "\n", sep = "")
