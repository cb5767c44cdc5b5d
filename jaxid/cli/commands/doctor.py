"""`jaxid doctor`."""

from jaxid.cli.messages import print_json, table
from jaxid.cli.options import Json


def doctor(as_json: Json = False) -> None:
    """Show versions, devices, and whether the fast path is active. Check and time any GPU."""
    from jaxid.api.diagnosis import diagnose
    from jaxid.compiler import cache

    report, folder = diagnose(), cache.private_folder("kernels")
    report["cache"] = str(folder.parent) if folder else None
    if folder is None and not cache.is_off():
        report["notes"].append(
            "The cache folder cannot be written, or others can write to it, so every run compiles "
            "afresh. Set JAXID_CACHE_DIR to a folder of your own."
        )
    if as_json:
        print_json(report)
        return
    rows = [
        *report["versions"].items(),
        ("devices", ", ".join(report["devices"])),
        ("cores", str(report["cores"])),
        ("processor", report["processor"]),
        ("fast path", "active: native code" if report["fast_path"] else "not active: XLA"),
        ("cache", report["cache"] or "off"),
        *([("CUDA", f"not in use: {report['no_gpu']}")] if report["no_gpu"] else []),
    ]
    for gpu in report["gpus"]:
        times = (
            f"{gpu['cells']:,} cells in {gpu['seconds']} s, and {gpu['cpu_seconds']} s on the CPU"
        )
        rows += [
            (gpu["device"], f"capability {gpu['capability']}; check: {gpu['check']}"),
            ("", times),
        ]
    print(table(rows), *report["notes"], sep="\n")
