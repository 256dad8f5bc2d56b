"""The short table that ends a run."""

from pathlib import Path
from typing import Any

from simdm_exp.report.summary import DISTANCES, METRICS

LABELS = {
    "psnr": "PSNR (dB)",
    "ssim": "SSIM",
    "lpips": "LPIPS",
    "cosine": "cosine",
    "psnr_fitted": "PSNR, gain fitted",
    "fid": "FID",
    "fd_dino": "FD (DINOv2)",
}


def describe_run(summary: dict[str, Any], folder: Path) -> str:
    channels, height, width = summary["shape"]
    size = f"{height}x{width}" + (" grey" if channels == 1 else "")
    operator = "" if summary["operator"] == "gaussian" else f", {summary['operator']} operator"
    rows, seeds = {}, summary.get("seeds", 1)
    for name in METRICS:
        if score := summary[name]:
            digits = 2 if name.startswith("psnr") else 3
            spread = score["margin" if seeds > 1 else "std"]
            rows[LABELS[name]] = f"{score['mean']:.{digits}f} +- {spread:.{digits}f}"
    if seeds > 1:
        rows["seeds"] = f"{seeds}; +- is the 95% interval over images and seeds"
    for name in DISTANCES:
        if distance := summary[name]:
            rows[LABELS[name]] = f"{distance['value']:.2f} (from {distance['count']} images)"
    for name, reason in summary["not_computed"].items():
        if not reason.startswith("not requested"):
            rows[LABELS[name]] = f"not computed: {reason}"
    if lost := summary["diverged"]:
        rows["diverged"] = f"{len(lost)} of {summary['count'] * seeds} images, which are not scored"
    if sign := summary.get("sign"):
        rows["sign"] = (
            f"scores take {sign['scored']}; the method's own was right for "
            f"{sign['right']} of {sign['count']}"
        )
    rows["NFE"] = f"{summary['nfe']} per image"
    if relayed := summary.get("compact_nfe"):
        rows["NFE"] += f", and {relayed} of the compact prior"
    machines = " and ".join(summary["hardware"]) or "no device yet"
    rows["time"] = f"{summary['seconds'] * seeds:.1f} s on {machines}"
    if summary["side_information"]:
        rows["side information"] = ", ".join(summary["side_information"])
    rows["first record" if seeds > 1 else "record"] = str(folder)
    title = (
        f"{summary['method']} with the {summary['prior']['name']} prior on {summary['count']} "
        f"{summary['dataset']} images{'' if summary['complete'] else ' so far'}: "
        f"{size}, {summary['measurement']}, m={summary['m']}{operator}"
    )
    return "\n".join([title, *(f"  {label:<19}{value}" for label, value in rows.items())])
