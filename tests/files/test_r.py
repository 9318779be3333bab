"""R's files: as its manual lays them out, and, where Rscript is on the path, by R itself."""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from ibmi_cli.errors import FileError, IBMIError
from ibmi_cli.files.read import read_matrix
from tests.files.samples import (
    FRAME,
    LONG,
    LOWER,
    A,
    assert_holds,
    integers,
    r,
    r_frame,
    r_matrix,
    rds,
    s4,
    workspace,
)

I, J = LOWER
JUNK = np.where(np.tri(3), A, 99.0)
OBJECTS = {
    "a frame with a column of names": (r_frame(FRAME.reset_index()), A),
    "a long frame": (r_frame(LONG), A),
    "dge": (s4("dgeMatrix", x=A), A),
    "dsy, whose other half is junk": (s4("dsyMatrix", x=JUNK, uplo="L"), A),
    "dpo, upper": (s4("dpoMatrix", x=JUNK.T, uplo="U"), A),
    "dsp, upper": (s4("dspMatrix", x=A[LOWER], uplo="U"), A),
    "dpp, lower": (s4("dppMatrix", x=A[np.triu_indices(3)], uplo="L"), A),
    "dtr": (s4("dtrMatrix", x=JUNK, uplo="L", diag="N"), np.tril(A)),
    "dgC": (s4("dgCMatrix", i=np.tile(range(3), 3), p=(0, 3, 6, 9), x=A), A),
    "dsR": (s4("dsRMatrix", j=J, p=(0, 1, 3, 6), x=A[LOWER], uplo="L"), A),
    "dsT, which adds": (
        s4("dsTMatrix", i=(*I, *I), j=(*J, *J), x=(*A[LOWER],) * 2, uplo="L"),
        2 * A,
    ),
    "ddi": (s4("ddiMatrix", x=A.diagonal(), diag="N"), np.diag(A.diagonal())),
    "ddi, unit": (s4("ddiMatrix", x=np.empty(0), diag="U"), np.eye(3)),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a"


@pytest.mark.parametrize(("value", "expected"), OBJECTS.values(), ids=OBJECTS)
def test_objects(path, value, expected):
    path.write_bytes(rds(value))
    assert_holds(path, expected)


def test_keys_reach_into_lists(flags, path):
    fit = r([r_matrix(2 * A), 1.0], {"names": ("cov", "n")})
    path.write_bytes(workspace(K=r_matrix(), fit=fit))
    with pytest.raises(FileError, match=r"K .*fit/cov .*--key"):
        read_matrix(path)
    for key, factor in (("K", 1), ("fit/cov", 2), ("fit$cov", 2)):
        assert_holds(path, factor * A, key=key)


def test_rare_objects_are_passed_over(path):
    raw, unbound, weak = integers(24, 3) + b"abc", integers(252), integers(23)
    path.write_bytes(workspace(raw=raw, unbound=unbound, weak=weak, K=r_matrix()))
    assert_holds(path)
    path.write_bytes(workspace(unknown=integers(99), K=r_matrix()))
    with pytest.raises(FileError, match="an R object that ibmi cannot read"):
        read_matrix(path)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (s4("Cholesky", x=A, uplo="U", diag="N"), "no square matrix"),
        (s4("dsTMatrix", i=I, j=J, x=A[LOWER], uplo="U"), "do not fit their places"),
        (s4("dgTMatrix", i=I + 1, j=J, x=A[LOWER]), "indices"),
        (s4("dgCMatrix", i=J, p=(0, 3, 1, 6), x=A[LOWER]), "pointers"),
        (r(A, {"dim": (10**6, 10**6)}), "do not fill"),
        (r_matrix(A, ("a", "b")), "dimnames"),
        (s4("dgTMatrix", i=I, j=J, x=A[LOWER], Dim=(2 * 10**9,) * 2), "2000000000"),
    ],
    ids=["factor", "triangle", "indices", "pointers", "dim", "dimnames", "Dim"],
)
def test_refusals(path, value, message):
    path.write_bytes(rds(value))
    with pytest.raises(IBMIError, match=message):
        read_matrix(path)


@pytest.fixture
def R(here):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")

    def run(code):
        (here / "script.R").write_text(code, "utf-8")
        subprocess.run(["Rscript", "script.R"], check=True, env=os.environ | {"LC_ALL": "C.UTF-8"})

    return run


def test_r_reads_what_we_write(ibmi, R):
    labels = ["σ8", "NA", "a b"]
    pd.DataFrame(A, labels, labels).to_csv("a.csv")
    ibmi("invert", "a.csv", "-o", "h.rds")
    ibmi("invert", "a.csv", "-o", "d.rds", "--only", "diagonal")
    ibmi("invert", "a.csv", "-o", "h.txt", "--layout", "long")
    R(f"""
        names <- c("σ8", "NA", "a b")
        H <- solve(matrix(c{tuple(A.ravel().tolist())}, 3, dimnames = list(names, names)))
        stopifnot(all.equal(readRDS("h.rds"), H), all.equal(readRDS("d.rds"), diag(H)))
        long <- read.table("h.txt", na.strings = "")
        stopifnot(nrow(long) == 6, all.equal(H[cbind(long$V1, long$V2)], long$V3))
    """)


def test_we_read_what_r_writes(R, here):
    R(f"""
        library(Matrix)
        A <- matrix(c{tuple(A.ravel().tolist())}, 3, dimnames = list(101:103, 101:103))
        S <- Matrix(A, sparse = TRUE)
        objects <- list(
            A, as.data.frame(A), as.data.frame(as.table(A)), Matrix(A), pack(Matrix(A)), S, t(S),
            as(S, "generalMatrix"), as(S, "TsparseMatrix"), as(S, "RsparseMatrix"), nearPD(A)
        )
        for (k in seq_along(objects)) saveRDS(objects[[k]], paste0(k, ".rds"))
        saveRDS(A, "text.rds", ascii = TRUE)
        saveRDS(A, "xz.rds", compress = "xz", version = 2)
        family <- binomial()
        run <- function() file.create("ran")
        delayedAssign("promise", run())
        save(family, run, promise, A, file = "work.rds", eval.promises = FALSE)
        write.csv(as.data.frame(as.table(A)), "melted.rds")
    """)
    files = list(here.glob("*.rds"))
    assert len(files) == 15
    for file in files:
        given = read_matrix(file)
        np.testing.assert_allclose(given.matrix.dense(), A, err_msg=file.name)
        assert given.labels == ("101", "102", "103")
    assert not (here / "ran").exists()
