"""`jaxid doctor`."""

from jaxid.cli.messages import print_json, table
from jaxid.cli.options import Json


def doctor(as_json: Json = False) -> None:
    """Show versions, devices, and whether the fast path is active."""
    from jaxid.cli.cache import enable_cache
    from jaxid.mapping.diagnosis import diagnose

    # The cache is turned on afterwards, so that the compiler itself is examined.
    report = diagnose()
    folder = enable_cache()
    report["cache"] = str(folder) if folder else None
    if folder is None:
        report["notes"].append(
            "The cache folder cannot be written, so every command compiles afresh. "
            "Set JAXID_CACHE_DIR to one that can."
        )
    if as_json:
        print_json(report)
        return
    rows = [
        *report["versions"].items(),
        ("devices", ", ".join(report["devices"])),
        ("cores", str(report["cores"])),
        ("fast path", "active" if report["fast_path"] else "not active"),
        ("cache", report["cache"] or "off"),
    ]
    print(table(rows), *report["notes"], sep="\n")
