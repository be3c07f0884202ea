"""Robust PCA on video: time and memory beside pyrpca, and every video untuned.

Needs `JAXSP_DATA` and an idle machine. An objective is this file's own, of the low-rank part alone.
"""

import argparse
import warnings

import numpy as np
from pyrpca import rpca_pcp_ialm

import jaxsp
from benchmarks.measuring import data_folder, describe_machine, peak_bytes, report, timed

TARGET = 2041.2
TOL = 3e-3  # As for the peer, the loosest of 1 and 3 times a power of ten that reaches the target.
GROWTHS = (1.5, 1.3)  # Of pyrpca's penalty. Faster growth ends sooner, but further off.


def video(name: str, white: float = 1.0) -> np.ndarray:
    frames = np.load(data_folder() / "video" / f"{name}.npz")["frames"]
    return np.ascontiguousarray(frames.reshape(len(frames), -1).T) * (white / 255)


def objective(low_rank: np.ndarray, C: np.ndarray) -> float:
    return np.linalg.norm(low_rank, "nuc") + np.abs(C - low_rank).sum() / max(C.shape) ** 0.5


def race() -> None:
    C = video("bootstrap")
    jaxsp.solve(jaxsp.problems.robust_pca(C[:200, :20]), tol=TOL)  # It loads the compiler.
    before = peak_bytes() - C.nbytes
    problem = jaxsp.problems.robust_pca(C)
    cold = timed(lambda: jaxsp.solve(problem, tol=TOL).value)[0]
    peak = peak_bytes()
    warm, sol = timed(lambda: jaxsp.solve(problem, tol=TOL))
    reached = objective(np.asarray(sol.x[0]), C)
    print(f"jaxsp: {reached:.2f} in {int(sol.steps)} steps, {warm:.1f} s warm, {cold:.1f} s cold")
    print(f"Peak memory {peak / C.nbytes:.1f} times the data's size, or ", end="")
    print(f"{(peak - before) / C.nbytes:.1f} without the libraries (target: at most 12)")
    if reached > TARGET:
        raise RuntimeError("jaxsp missed the target")

    best = np.inf
    for growth in GROWTHS:
        for tol in (3e-4, 1e-4, 3e-5, 1e-5, 1e-7):
            options = {"rho": growth, "tol": tol, "verbose": False}
            seconds, (found, _) = timed(lambda o=options: rpca_pcp_ialm(C, len(C) ** -0.5, **o))
            reached = objective(found, C)
            print(f"pyrpca, rho {growth}, tol {tol:g}: {reached:.2f} in {seconds:.1f} s")
            if reached <= TARGET or seconds > best:
                best = min(best, seconds)
                break
    report("Robust PCA", "pyrpca", best / warm, 3)


def every_video() -> None:
    for name in ("hall", "bootstrap", "lobby", "shoppingmall"):
        for white in (1, 255):
            problem = jaxsp.problems.robust_pca(video(name, white))
            seconds, sol = timed(lambda p=problem: jaxsp.solve(p, tol=1e-3, max_steps=500))
            print(f"{name}, white {white}: {sol.status.name}, {sol.steps} steps, {seconds:.0f} s")


def main() -> None:
    parts = {"race": race, "videos": every_video}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["race"], help=", ".join(parts))
    warnings.simplefilter("ignore", jaxsp.ConvergenceWarning)
    describe_machine("pyrpca")
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
