"""Generated single cells, for the tests and the manual."""

import numpy as np


def cells(donors=12, each=100, genes=300, *, types=("T",), fold=1.0, depth=1.0, seed=0, first=1):
    """Odd donors are controls. In the cases, the first 20 genes of the first type change `fold`.

    `each` is the mean number of cells of a donor and type, or one such number for each type.
    """
    import anndata
    import pandas as pd
    from scipy.sparse import csr_matrix, vstack

    rng, blocks, rows = np.random.default_rng(seed), [], []
    means = np.exp(np.random.default_rng(99).normal(-0.7, 1.0, (len(types), genes)))
    means[:, :20] = 2
    for donor in range(first, first + donors):
        is_case = donor % 2 == 0
        for t, (name, usual) in enumerate(
            zip(types, np.broadcast_to(each, len(types)), strict=True)
        ):
            n = rng.poisson(usual)
            own = means[t] * np.exp(rng.normal(0, 0.2, genes)) * (depth if is_case else 1)
            own[:20] *= fold if is_case and t == 0 else 1
            blocks.append(csr_matrix(rng.poisson(own * rng.gamma(2, 0.5, (n, genes)))))
            rows += [(f"D{donor:02}", "case" if is_case else "control", name)] * n
    obs = pd.DataFrame(rows, columns=["donor", "group", "cell_type"])
    obs.index = [f"cell{first}-{i}" for i in range(len(obs))]
    obs["percent_mito"] = rng.random(len(obs))
    data = anndata.AnnData(vstack(blocks).astype(np.float32), obs)
    data.var_names = [f"g{j:03}" for j in range(genes)]
    return data[rng.permutation(len(obs))].copy()


def summed(data, ids, cell_type=None):
    """By the definition."""
    dense = data.X.toarray().astype(float)
    wanted = np.ones(len(dense), bool) if cell_type is None else data.obs["cell_type"] == cell_type
    return np.array([dense[wanted & (data.obs["donor"] == each)].sum(axis=0) for each in ids])
