"""Genotype files in, and summary statistics and figures out."""

import _thread
import hashlib
import os
import pickle
import shutil
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_limits

from rrstats import InputError, plots, read_genotypes, write_gwas_ssf
from rrstats.subtypes import scan, variants
from tests.scans.conftest import fitted

bed_reader, cyvcf2, pgenlib, yaml = map(
    pytest.importorskip, ["bed_reader", "cyvcf2", "pgenlib", "yaml"]
)
HEADER = """##fileformat=VCFv4.2
##contig=<ID=1>
##contig=<ID=2>
##contig=<ID=X>
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">
#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t"""
SUFFIXES = ["bed", "pgen", "vcf", "bcf"]
needs_plink = pytest.mark.skipif(not shutil.which("plink2"), reason="plink2 is not installed")


def write_vcf(path, samples, records):
    lines = ["\t".join([*each.split()[:5], ".", ".", ".", *each.split()[5:]]) for each in records]
    path.write_text(HEADER + "\n".join(["\t".join(samples), *lines, ""]))
    return path


def plink(folder, arguments):
    subprocess.run(
        ["plink2", "--memory", "700", *arguments.split()],
        cwd=folder,
        check=True,
        capture_output=True,
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory, study, calls):
    """The people are in another order, and pairs of variants share a position."""
    folder, people, calls = (
        tmp_path_factory.mktemp("files"),
        list(study["person"])[::-1],
        calls[::-1],
    )
    sites = [(f"{1 + j // 400}", 100 + (j + 1) // 2, f"rs{j}") for j in range(700)]
    words = np.array(["0/0", "0/1", "1|1", "./."])[np.nan_to_num(calls, nan=3).astype(int)]
    records = [
        " ".join([*map(str, site), "A G GT", *own])
        for site, own in zip(sites, words.T, strict=True)
    ]
    write_vcf(folder / "s.vcf", people, records)
    source = cyvcf2.VCF(str(folder / "s.vcf"))
    writer = cyvcf2.Writer(str(folder / "s.bcf"), source, "wb")
    for record in source:
        writer.write_record(record)
    writer.close()
    listed = dict(zip(["chromosome", "bp_position", "sid"], zip(*sites, strict=True), strict=True))
    alleles = {"allele_1": ["G"] * 700, "allele_2": ["A"] * 700}
    bed_reader.to_bed(folder / "s.bed", calls.copy(), {"iid": people, **listed, **alleles})
    with pgenlib.PgenWriter(bytes(folder / "s.pgen"), len(people), 700, False) as pgen:
        pgen.append_biallelic_batch(np.nan_to_num(calls.T, nan=-9).astype("int8", order="C"))
    (folder / "s.psam").write_text("\n".join(["#IID", *people, ""]))
    rows = ["\t".join([*map(str, site), "A", "G"]) for site in sites]
    (folder / "s.pvar").write_text("\n".join(["#CHROM\tPOS\tID\tREF\tALT", *rows, ""]))
    return folder


@pytest.fixture(scope="module")
def table(folder, null):
    return null.score_scan(read_genotypes(folder / "s.bed"), ids="person")


def check_file(path, study, null, calls):
    file = pickle.loads(pickle.dumps(read_genotypes(path)))
    assert file.shape == calls.shape and list(file.samples) == list(study["person"])[::-1]
    assert file.variants.loc["rs401"].tolist() == ["2", 301, "G", "A"]
    for start, stop in [(0, None), (398, 403), (5, 5)]:
        assert_array_equal(file.read(start, stop), calls[::-1, start:stop])
    expected = null.score_scan(pd.DataFrame(calls, columns=file.variants.index), details=True)
    assert_frame_equal(
        null.score_scan(file, ids="person"), expected.join(file.variants), check_exact=True
    )


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_gives_the_results_of_its_matrix(folder, study, null, calls, suffix):
    check_file(folder / f"s.{suffix}", study, null, calls)


@needs_plink
@pytest.mark.parametrize(
    ("command", "suffix"),
    [
        ("make-bed", "bed"),
        ("make-pgen vzs", "pgen"),
        ("export vcf bgz", "vcf.gz"),
        ("export bcf", "bcf"),
    ],
)
def test_files_that_plink_wrote(folder, study, null, calls, command, suffix):
    plink(folder, f"--vcf s.vcf --{command} --out plink")
    check_file(folder / f"plink.{suffix}", study, null, calls)


ODD = [
    "1 5 . A G GT 0/1 ./1 1|1",
    "1 9 rs9 C T,G GT 1/2 2/2 0/0",
    "2 3 rs3 A C GT:DS 0/0:0.25 0/1:1 1/1",
    "X 7 rs7 A C GT 1 0/1 .",
    "X 8 rs8 A C GT:DS 1:0.75 0:0 0:0.125",
]
ODD_COPIES = [[1, np.nan, 2], [1, 0, 0], [1, 2, 0], [0.25, 1, 2], [2, 1, np.nan], [1.5, 0, 0.25]]


def test_a_bed_needs_no_pgenlib(folder, study, null, calls, monkeypatch):
    monkeypatch.setitem(sys.modules, "pgenlib", None)
    check_file(folder / "s.bed", study, null, calls)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_scan(folder, null, table, threads, monkeypatch, interruptible):
    file, begun, test_block = read_genotypes(folder / "s.bed"), [], scan.Scanner.__call__

    def interrupted(self, block, names):
        begun.append(names[0])
        if len(begun) == 2:
            _thread.interrupt_main()
        return test_block(self, block, names)

    with threadpool_limits(threads):
        assert_frame_equal(null.score_scan(file, ids="person"), table, check_exact=True)
        monkeypatch.setattr(variants, "_MOST_VARIANTS", 10)
        monkeypatch.setattr(scan.Scanner, "__call__", interrupted)
        with pytest.raises(KeyboardInterrupt):
            null.score_scan(file, ids="person")
    assert len(begun) < 10


def test_several_alleles_half_calls_haploids_and_dosages(tmp_path):
    file = read_genotypes(path := write_vcf(tmp_path / "odd.vcf", "abc", ODD))
    assert list(file.variants.index[:4]) == ["1:5:A:G", "1:9:C:T", "1:9:C:G", "rs3"]
    assert_array_equal(file.read().T, ODD_COPIES)
    assert_array_equal(
        read_genotypes(path, dosage=False).read(2).T[[0, 1, 3]], [[1, 2, 0], [0, 1, 2], [2, 0, 0]]
    )


@needs_plink
def test_the_same_in_a_pgen(tmp_path):
    for records, option, rows in [(ODD[:2], "", slice(3)), (ODD[2:3], "dosage=DS", slice(3, 4))]:
        vcf = read_genotypes(write_vcf(tmp_path / "odd.vcf", "abc", records))
        plink(tmp_path, f"--vcf odd.vcf {option} --vcf-half-call m --make-pgen --out odd")
        file = read_genotypes(tmp_path / "odd.pgen")
        assert_array_equal(file.read().T, ODD_COPIES[rows])
        assert_frame_equal(file.variants, vcf.variants)


@pytest.mark.skipif(not shutil.which("bcftools"), reason="bcftools is not installed")
def test_an_indexed_file_is_read_by_regions(folder, tmp_path, study, null, calls, table):
    subprocess.run(
        ["bcftools", "index", path := shutil.copy(folder / "s.bcf", tmp_path)], check=True
    )
    check_file(path, study, null, calls)
    with joblib.parallel_config(backend="threading"):
        assert null.score_scan(read_genotypes(path), ids="person", n_jobs=2).equals(table)


def test_a_cluster_gives_the_same_bits_though_a_worker_dies(
    folder, null, table, tmp_path, monkeypatch
):
    distributed, note = pytest.importorskip("distributed"), tmp_path / "killed"

    class Fatal(scan.Scanner):
        def __call__(self, block, names):
            if "rs600" in names and not note.exists():
                note.touch()
                os._exit(1)
            return super().__call__(block, names)

    monkeypatch.setattr(scan, "Scanner", Fatal)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        for suffix in ("bed", "pgen", "vcf"):
            with joblib.parallel_config(backend="dask"):
                found = null.score_scan(read_genotypes(folder / f"s.{suffix}"), ids="person")
            assert_frame_equal(found, table, check_exact=True)
        client.wait_for_workers(2, timeout=60)
    assert note.exists()


def test_people_are_matched_by_id(folder, study, null, calls):
    file, ids = (
        read_genotypes(folder / "s.bed"),
        study["person"].mask(study.index < 3, "other" + study["person"]),
    )
    with pytest.warns(UserWarning, match="s.bed lacks 3 IDs"):
        ours = null.score_scan(file, ids=ids, details=False)
    assert_allclose(
        ours.iloc[:, :5],
        null.score_scan(np.where(study.index.to_numpy()[:, None] < 3, np.nan, calls)),
    )
    last = fitted(study[100:])
    assert_allclose(last.score_scan(file, ids="person").iloc[:, :5], last.score_scan(calls[100:]))
    with pytest.warns(UserWarning, match="lacks 1,000 IDs"), pytest.warns(RuntimeWarning):
        assert null.score_scan(file, ids=study.index * 1.0)["n"].max() == 1
    for ids, message in [
        (None, "needs ids"),
        ("x" + study["person"], "No ID"),
        (study["person"].replace("0007", "0008"), "repeated ID '0008'"),
    ]:
        with pytest.raises(InputError, match=message):
            null.score_scan(file, ids=ids)


def without_a_line(data):
    return data[: data.rindex(b"\n", 0, -1) + 1]


@pytest.mark.parametrize(
    ("suffix", "changed", "change", "message"),
    [
        *((each, each, lambda data: data[:-100], rf"s\.{each}.*truncated") for each in SUFFIXES),
        ("bed", "fam", without_a_line, r"s\.fam"),
        ("bed", "bim", without_a_line, r"699 variants of s\.bim"),
        ("bed", "bim", None, r"needs s\.bim"),
        ("bed", "fam", lambda data: data.replace(b"0007", b"0008"), "repeated ID '0008'"),
        ("pgen", "psam", without_a_line, r"1,001 people.*s\.psam 1,000"),
        ("pgen", "pvar", None, r"needs s\.pvar"),
        ("vcf", "vcf", lambda data: data.replace(b"0007", b"0008"), "repeated sample ID"),
        ("vcf", "vcf", None, "no file"),
        ("psam", "vcf", None, "unknown suffix"),
    ],
)
def test_bad_files(folder, tmp_path, null, suffix, changed, change, message):
    path = shutil.copytree(folder, tmp_path / "copy") / f"s.{changed}"
    path.write_bytes(change(path.read_bytes())) if change else path.unlink()
    with pytest.raises(InputError, match=message):
        null.score_scan(read_genotypes(path.with_suffix(f".{suffix}")), ids="person")


def test_summary_statistics(table, tmp_path):
    table = table.rename({"rs3": "1:5:A:G"}).astype({"chromosome": object, "effect_allele": object})
    table.loc[["rs0", "rs4"], "chromosome"] = ["scaffold", "chrX"]
    table.loc["rs1", "effect_allele"], table.loc["rs2", "estimate"] = "<DEL>", np.nan
    with pytest.warns(UserWarning, match="3 variants of 700"):
        write_gwas_ssf(table, path := tmp_path / "s.tsv.gz", "GRCh38", trait_description=["cancer"])
    written = pd.read_csv(path, sep="\t", keep_default_na=False)
    assert list(written)[7:10] == ["p_value", "rsid", "n"] and written.shape == (697, 12)
    assert written[["chromosome", "rsid"]][:2].to_numpy().tolist() == [[1, "#NA"], [23, "rs4"]]
    assert_allclose(
        written[["beta", "p_value"]], table[["estimate", "common_pvalue"]][3:], rtol=1e-7
    )
    meta = yaml.safe_load((tmp_path / "s.tsv.gz-meta.yaml").read_text())
    assert meta["data_file_md5sum"] == hashlib.md5(path.read_bytes()).hexdigest()
    assert meta["trait_description"] == ["cancer"] and meta["genome_assembly"] == "GRCh38"
    with pytest.raises(InputError, match="'chromosome'"):
        write_gwas_ssf(table.iloc[:, :5], path, "GRCh38")


@pytest.mark.parametrize("plot", [plots.manhattan, plots.qq])
def test_figures(table, plot):
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    table = table.assign(chromosome=np.repeat(["X", "10", "2", "MT"], 175))
    table.iloc[:2, 2] = [0, np.nan]
    assert plot(table, ax=ax) is ax.figure
    heights = np.sort(
        np.concatenate([each.get_offsets()[:, 1] for each in ax.collections[plot is plots.qq :]])
    )
    assert_allclose(heights[:-1], np.sort(-np.log10(table["pvalue"][2:])))
    assert heights[-2] < heights[-1] < ax.get_ylim()[1]
    if plot is plots.manhattan:
        assert [each.get_text() for each in ax.get_xticklabels()] == ["2", "10", "X", "MT"]
    with pytest.raises(InputError, match="'p'"):
        plot(table, "p")


@pytest.mark.parametrize(
    ("record", "declared", "expected"),
    [
        ("A G GT:DS 0/1:1,1 1/1:0,2 0/0:2,0", "R,Type=Float", [1, 2, 0]),
        ("A G GT:DS 0/1:1 ./.:. 0/0:0", "1,Type=Integer", [1, np.nan, 0]),
        ("A G GT:DS 0/1:0.9 ./.:-1 0/0:0", "A,Type=Float", "1:5, DS lies outside"),
        ("A G,T GT:DS 0/1:1 1/2:2 2/2:2", "1,Type=Float", "one number for each ALT"),
        ("A G GT:DS 0/1:1 0/1:1 0/0:0", "1,Type=String", "dosage=False"),
        ("A G GT 0/1 0/2 0/0", "A,Type=Float", "allele that ALT lacks"),
    ],
)
def test_odd_records_are_read_rightly_or_refused(tmp_path, record, declared, expected):
    path = write_vcf(tmp_path / "odd.vcf", "abc", [f"1 5 . {record}"])
    path.write_text(path.read_text().replace("A,Type=Float", declared))
    if isinstance(expected, list):
        assert_array_equal(read_genotypes(path).read().ravel(), expected)
        return
    with pytest.raises(InputError, match=expected):
        read_genotypes(path).read()


def test_a_last_call_cut_short(tmp_path):
    text = (path := write_vcf(tmp_path / "odd.vcf", "abc", ODD[:1])).read_text()
    path.write_text(text[:-1])
    assert read_genotypes(path).read()[2] == 2
    path.write_text(text[:-3])
    with pytest.raises(InputError, match="truncated"):
        read_genotypes(path)
