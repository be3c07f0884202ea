"""`jaxsp rpca` and `jaxsp denoise`."""

import argparse
from pathlib import Path

import numpy as np

from jaxsp import Solution, problems
from jaxsp.cli._running import conclude, require_writable, solve
from jaxsp.io.interface import images

_FRAME_MILLISECONDS = 40
_WEIGHT_PER_NOISE = 1.6  # Shared among the axes.
_NORMAL_MEDIAN = 0.6745  # Of the size of a standard normal variable.
_HOLD_ALPHA = (".png", ".tif", ".tiff", ".webp")


def separate(arguments: argparse.Namespace) -> bool:
    """Writes a video's background and foreground. Returns whether the solve converged."""
    source = arguments.video.resolve()
    frames = images.read_frames(arguments.video)
    folder = arguments.out or Path(f"{source.stem}_rpca")
    outputs = [
        folder / f"{part}{kind}"
        for kind in (".npy", ".gif")
        for part in ("background", "foreground")
    ]
    images.imageio()
    if folder.resolve() == source:
        raise ValueError(f"--out {folder} is the input: name another folder")
    folder.mkdir(exist_ok=True)
    for path in outputs:
        require_writable({"--out": path}, source)

    C = frames.reshape(len(frames), -1).T.astype(np.float64, order="C")
    solution = solve(problems.robust_pca(C, arguments.lam), arguments, progress=True)
    background, foreground = (np.asarray(part).T.reshape(frames.shape) for part in solution.x)
    images.write_array(outputs[0], background.astype(np.float32))
    images.write_array(outputs[1], foreground.astype(np.float32))
    low, span = _range(frames)
    for path, shown in zip(outputs[2:], (background - low, np.abs(foreground)), strict=True):
        pixels = _as_pixels(shown / span, np.uint8)
        images.write_picture(path, pixels, is_batch=True, duration=_FRAME_MILLISECONDS, loop=0)
    return _report(solution, outputs, arguments.tol)


def denoise(arguments: argparse.Namespace) -> bool:
    """Writes an image without its noise. Returns whether the solve converged."""
    image = images.read_image(arguments.image)
    has_channels = image.ndim == 3 and image.shape[2] <= 4
    is_array = arguments.image.suffix.lower() not in images.PICTURES
    out = arguments.out or Path(f"{arguments.image.stem}_denoised{'.npy' if is_array else '.png'}")
    kinds = (".npy", *(images.PICTURES if has_channels or image.ndim == 2 else ()))
    if out.suffix.lower() not in kinds:
        raise ValueError(f"--out {out}: the extension must be one of {', '.join(kinds)}")
    if out.suffix.lower() != ".npy":
        images.imageio()
    require_writable({"--out": out}, arguments.image)

    has_alpha = has_channels and not is_array and image.shape[2] % 2 == 0
    span, axes = _full_scale(image), (0, 1) if has_channels else tuple(range(image.ndim))
    values = image.astype(np.float64) / span
    colours = values[..., :-1] if has_alpha else values
    weight = arguments.weight
    if weight is None:
        weight = _WEIGHT_PER_NOISE * _noise(colours, axes) / len(axes)
    solution = solve(problems.tv_denoise(colours, weight, axes=axes), arguments, progress=True)
    clean = np.asarray(solution.x)
    if has_alpha and out.suffix.lower() in (".npy", *_HOLD_ALPHA):
        clean = np.dstack([clean, values[..., -1]])
    if out.suffix.lower() == ".npy":
        images.write_array(out, clean * span)
    else:
        low, width = _range(image)
        clean = (clean * span - low) / width
        clean = clean[..., 0] if clean.shape[2:] == (1,) else clean
        is_deep = image.itemsize > 1 and clean.ndim == 2 and out.suffix.lower() in _HOLD_ALPHA[:3]
        images.write_picture(out, _as_pixels(clean, np.uint16 if is_deep else np.uint8))
    print(f"weight     {weight:.3g}")
    return _report(solution, [out], arguments.tol)


def _full_scale(image: np.ndarray) -> float:
    return (
        float(np.iinfo(image.dtype).max) if image.dtype.kind == "u" and image.itemsize <= 2 else 1.0
    )


def _range(image: np.ndarray) -> tuple[float, float]:
    """The value shown as black, and the distance from it to white."""
    if _full_scale(image) > 1:
        return 0.0, _full_scale(image)
    low = min(float(image.min()), 0)
    return low, max(float(image.max()), 1) - low


def _as_pixels(values: np.ndarray, dtype: type) -> np.ndarray:
    return np.round(np.clip(np.nan_to_num(values), 0, 1) * np.iinfo(dtype).max).astype(dtype)


def _noise(image: np.ndarray, axes: tuple[int, ...]) -> float:
    """The standard deviation of white noise, from mixed differences, which few edges disturb."""
    for axis in axes:
        if image.shape[axis] > 1:
            image = np.diff(image, axis=axis) / np.sqrt(2)
    return float(np.median(np.abs(image))) / _NORMAL_MEDIAN


def _report(solution: Solution, written: list[Path], tol: float) -> bool:
    print(f"status     {solution.status.name.lower()}")
    print(f"objective  {float(solution.value):.10g}")
    print(f"gap        {float(solution.gap):.2e}")
    print(f"steps      {int(solution.steps)}")
    print(f"wrote      {', '.join(map(str, written))}")
    return conclude(solution, tol)
