"""Lays files out as they are installed."""

def install_tree(name, files, **attributes):
    """Copies each label in `files` to its path under the directory `name`."""
    for path, source in files.items():
        native.genrule(
            name = "copy_" + path.replace("/", "_"),
            srcs = [source],
            outs = [name + "/" + path],
            cmd = "cp $< $@",
        )
    native.filegroup(name = name, srcs = [name + "/" + path for path in files], **attributes)
