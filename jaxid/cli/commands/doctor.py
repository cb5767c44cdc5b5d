"""`jaxid doctor`."""

from typing import Any

from jaxid.cli.messages import note, print_json, table
from jaxid.cli.options import Json


def doctor(as_json: Json = False) -> None:
    """Show versions, devices, and whether the fast path is active. Check and time any GPU."""
    from jaxid.api.diagnosis import diagnose
    from jaxid.compiler import cache
    from jaxid.compiler.cuda.driver import survey

    if survey()[0]:
        note("Checking and timing each card, which takes a few minutes.")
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
    print(table(rows), *map(_card, report["gpus"]), *report["notes"], sep="\n")


def _card(gpu: dict[str, Any]) -> str:
    design = (
        f"capability {gpu['capability']}, {gpu['multiprocessors']} multiprocessors, "
        f"{gpu['gigabytes']} GB, {gpu['teraflops']} TFLOPS in float64"
    )
    facts = [("card", design), ("check", gpu["check"])]
    timings = [
        ("map", f"{gpu['cells']:,} cells in {gpu['seconds']} s, with one host thread"),
        ("on the card", f"{gpu['card_seconds']} s in {gpu['launches']:,} launches"),
        ("on the host", f"{gpu['host_seconds']} s"),
        ("CPU alone", f"about {gpu['cpu_seconds']} s, or {gpu['core_seconds']} s on one core"),
        ("speed", f"{gpu['speed']} times one core; the estimate was {gpu['predicted_speed']}"),
    ]
    if gpu["check"] == "passed":  # or else the times are the CPU's
        facts += timings
    kernels = [
        (one["name"], f"{one['launches']:,}", f"{one['seconds']:.3f}", one["check"])
        for one in gpu["kernels"]
    ]
    heading = "kernel", "launches", "seconds", "check against the CPU"
    return f"\n{gpu['device']}\n{table(facts)}\n\n{table([heading, *kernels])}"
