"""The options that the runner and each script take."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PUBLISHED, SCRATCH = ROOT / "figures", ROOT / "build" / "figures"


def add_options(parser: ArgumentParser) -> ArgumentParser:
    """Add --quick, --output and --format."""
    parser.add_argument("--quick", action="store_true", help="small sizes, to check the code")
    where = "the folder to save in: figures, or build/figures with --quick"
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help=where)
    kinds = "png, or pdf or svg for print"
    parser.add_argument("--format", choices=("png", "pdf", "svg"), default="png", help=kinds)
    return parser


def folder_of(parser: ArgumentParser, options: Namespace) -> Path:
    """Where the images go. Those of a quick run never replace the published ones."""
    folder = (options.output or (SCRATCH if options.quick else PUBLISHED)).resolve()
    if options.quick and folder == PUBLISHED:
        parser.error(f"--quick would replace the figures in {folder}. Choose another folder.")
    if folder.exists() and not folder.is_dir():
        parser.error(f"{folder} is a file. Give a folder.")
    return folder
