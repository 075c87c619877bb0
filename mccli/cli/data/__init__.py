"""`mccli data`: a file for each command."""

from mccli.cli.data import convert, download, generate, info, names, split

data = {
    "list": names.names,
    "download": download.download,
    "info": info.info,
    "convert": convert.convert,
    "split": split.split,
    "generate": generate.generate,
}
