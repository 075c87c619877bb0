title: LLFMC
citation: Ji, Tan, Chi and Xu, "Learning Latent Features with Pairwise Penalties in Matrix Completion".
repeats: 1

tables:
  - name: plain
    title: Unweighted graphs of 100 neighbours
    source: Table 1
    note: >-
      The distance d2 and `--center mean`. ML-100K has its five official splits and ML-1M a 90/10 split, at rank 4.
      Jester has 10% for training, at rank 15: the paper's rank of 100 is costly on two million edges. GRALS is
      `--penalty squared`. We tune λ, γ and θ on a tenth of the training ratings, where the paper fixes λ, and we keep the
      whole graph, where it cuts one to a forest. On Jester 3 the mean rating alone scores 5.43, which already beats the
      paper's figures, so "better" says little there.
    method: llfmc
    settings: {center: mean, distance: d2, neighbours: 100, weights: unit, adaptive: false}
    metric: rmse
    repeats: 1
    rows:
      - &ml-100k
        name: ML-100K, GRALS
        data: ml-100k
        official: [u1, u2, u3, u4, u5]
        repeats: 5
        settings: &grals {rank: 4, penalty: squared}
        curve: true
        published: "0.950"
      - <<: *ml-100k
        name: ML-100K, MCP
        settings: &mcp {rank: 4, penalty: mcp}
        published: "0.934"
      - {<<: *ml-100k, name: "ML-100K, M-type", settings: &m-type {rank: 4, penalty: m-type}, published: "0.936"}
      - &ml-1m
        name: ML-1M, GRALS
        data: ml-1m
        ratios: [90, 10]
        settings: *grals
        published: "0.873"
        cause: >-
          The rank limits the fit, and a graph changes little. With no graph, rank 4 gives 0.869 and rank 10 gives 0.856.
      - {<<: *ml-1m, name: "ML-1M, MCP", settings: *mcp, published: "0.859"}
      - {<<: *ml-1m, name: "ML-1M, M-type", settings: *m-type, published: "0.861"}
      - &jester-grals
        name: Jester 1, GRALS
        data: jester-1
        ratios: [10, 90]
        settings: {rank: 15, penalty: squared}
        published: "4.801"
      - &jester-mcp {<<: *jester-grals, name: "Jester 1, MCP", settings: {rank: 15, penalty: mcp}, published: "4.712"}
      - &jester-m {<<: *jester-grals, name: "Jester 1, M-type", settings: {rank: 15, penalty: m-type}, published: "4.710"}
      - {<<: *jester-grals, name: "Jester 2, GRALS", data: jester-2, published: "4.880"}
      - {<<: *jester-mcp, name: "Jester 2, MCP", data: jester-2, published: "4.831"}
      - {<<: *jester-m, name: "Jester 2, M-type", data: jester-2, published: "4.838"}
      - {<<: *jester-grals, name: "Jester 3, GRALS", data: jester-3, published: "6.701"}
      - {<<: *jester-mcp, name: "Jester 3, MCP", data: jester-3, published: "6.651"}
      - {<<: *jester-m, name: "Jester 3, M-type", data: jester-3, published: "6.634"}

  - name: adaptive
    title: Adaptive graphs
    source: Table 3
    note: >-
      As above, with 10 neighbours weighted by inverse distance, and graphs built again from a first fit. On Jester, users
      have 20 neighbours and jokes 2. The paper's 0.909 on ML-100K is out of this recipe's reach, and needs another graph:
      the row with `--distance choices` is ours, and has no published figure.
    method: llfmc
    settings: {center: mean, distance: d2, neighbours: 10, weights: inverse, adaptive: true}
    metric: rmse
    repeats: 1
    rows:
      - {<<: *ml-100k, published: "0.919"}
      - &fusing
        <<: *ml-100k
        name: ML-100K, MCP
        settings: *mcp
        published: "0.909"
        cause: The graph limits the fit. With seed 0 on every fold, MCP has 0.923 on this graph, 0.928 on none, and 0.909 on `choices`.
      - {<<: *fusing, name: "ML-100K, M-type", settings: *m-type, published: "0.914"}
      - {<<: *fusing, name: "ML-100K, `--distance choices`", settings: {rank: 4, distance: choices, adaptive: null}, curve: false, published: null}
      - {<<: *ml-1m, published: "0.851"}
      - {<<: *ml-1m, name: "ML-1M, MCP", settings: *mcp, published: "0.847"}
      - {<<: *ml-1m, name: "ML-1M, M-type", settings: *m-type, published: "0.850"}
      - {<<: *jester-grals, name: "Jester 1, GRALS", data: jester-1, settings: &few-grals {<<: &few {rank: 15, neighbours: 20, item-neighbours: 2}, penalty: squared}, published: "4.713"}
      - {<<: *jester-grals, name: "Jester 1, MCP", data: jester-1, settings: &few-mcp {<<: *few, penalty: mcp}, published: "4.651"}
      - {<<: *jester-grals, name: "Jester 1, M-type", data: jester-1, settings: &few-m {<<: *few, penalty: m-type}, published: "4.672"}
      - {<<: *jester-grals, name: "Jester 2, GRALS", data: jester-2, settings: *few-grals, published: "4.789"}
      - {<<: *jester-grals, name: "Jester 2, MCP", data: jester-2, settings: *few-mcp, published: "4.801"}
      - {<<: *jester-grals, name: "Jester 2, M-type", data: jester-2, settings: *few-m, published: "4.792"}
      - {<<: *jester-grals, name: "Jester 3, GRALS", data: jester-3, settings: *few-grals, published: "6.461"}
      - {<<: *jester-grals, name: "Jester 3, MCP", data: jester-3, settings: *few-mcp, published: "6.551"}
      - {<<: *jester-grals, name: "Jester 3, M-type", data: jester-3, settings: *few-m, published: "6.461"}

  - &subgroups
    name: subgroups
    title: Subgroup recovery
    source: Figures 3 and 4
    note: >-
      Rank 5, noise 100, 30% observed, and 0.15·n neighbours by the distance d1. The paper has plots and no numbers,
      and claims that MCP lowers the error and finds the subgroups. `rand_index` is the adjusted Rand index between
      the true subgroups and ours, averaged over users and items.
    method: llfmc
    settings: {center: none, rank: 5, penalty: mcp, distance: d1, neighbours: 15}
    generate: {kind: subgroups}
    metric: [relative_error, rand_index]
    baseline_name: no graph
    baseline: {settings: {gamma: 0}, curve: false}
    claimed: [relative_error, rand_index]
    rows:
      - &ten {name: "n = 100, 10 subgroups", curve: true}
      - &larger
        name: n = 200, 20 subgroups
        generate: {users: 200, items: 200, groups: 20}
        settings: {neighbours: 30}
      - {<<: *larger, name: "n = 200, 50 subgroups", generate: {users: 200, items: 200, groups: 50}}
      - <<: *larger
        name: n = 200, no subgroups
        generate: {users: 200, items: 200, groups: 200}
        metric: relative_error

quick:
  - <<: *subgroups
    repeats: 1
    rows: [*ten]
