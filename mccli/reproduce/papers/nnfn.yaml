title: NNFN
citation: >-
  Wang, Yao and Kwok, "Efficient Low-Rank Matrix Learning by Factorizable Nonconvex Regularization".
repeats: 5

tables:
  - name: synthetic
    title: Synthetic matrices
    source: Table 8
    note: >-
      Rank 5, noise of standard deviation 0.1, and `--center none`. We train on all 2·k·m·ln m cells and draw the
      validation cells on top. The text says that half are held out, but the table is only reached this way.
    method: nnfn
    settings: {center: none}
    generate: {kind: low-rank}
    metric: nmse
    repeats: 10
    cause: >-
      The noise sets this error. On the same matrices, a fit at the true rank with no penalty has 0.0200 at m = 500 and
      0.0188 at m = 1000.
    rows:
      - {name: "m = 500, factored", generate: &m500 {users: 500, items: 500, valid: 15000}, published: 0.0196 ± 0.0003}
      - {name: "m = 500, proximal", generate: *m500, settings: &proximal {solver: proximal}, published: 0.0196 ± 0.0003}
      - {name: "m = 1000, factored", generate: &m1000 {valid: 35000}, curve: true, published: 0.0182 ± 0.0003}
      - {name: "m = 1000, proximal", generate: *m1000, settings: *proximal, curve: true, published: 0.0182 ± 0.0003}
      - name: m = 2000, factored
        generate: &m2000 {users: 2000, items: 2000, valid: 76000}
        published: 0.0177 ± 0.0001
      - {name: "m = 2000, proximal", generate: *m2000, settings: *proximal, published: 0.0177 ± 0.0001}

  - name: noise-rank-sparsity
    title: Noise, rank and sparsity
    source: Figure 3
    note: >-
      The case m = 1000 with one thing changed. The paper has plots and no numbers, and claims that NNFN always beats
      the nuclear norm.
    method: nnfn
    settings: {center: none}
    generate: {kind: low-rank, valid: 35000}
    metric: nmse
    baseline_name: nuclear norm
    baseline: &nuclear {method: ais-impute, settings: {refit: "no"}}
    claimed: [nmse]
    rows:
      - {name: noise 0.01, generate: {noise: 0.01}}
      - {name: noise 1, generate: {noise: 1}}
      - {name: rank 10, generate: {rank: 10}}
      - {name: rank 20, generate: {rank: 20}}
      - {name: half the cells, generate: {ratings: 34539}}
      - {name: twice the cells, generate: {ratings: 138155}}

  - name: ratings
    title: MovieLens and Yahoo
    source: Table 9
    note: >-
      A 50/25/25 split and `--center mean`. The paper's RMSEs are evidently on ratings scaled to unit variance, though
      it does not say so. Its ML-1M has 3,449 movies, and ours all 3,706.
    method: nnfn
    settings: {center: mean}
    ratios: [50, 25, 25]
    metric: rmse_standardized
    rows:
      - {name: "ML-1M, factored", data: ml-1m, published: 0.797 ± 0.001}
      - {name: "ML-1M, proximal", data: ml-1m, settings: *proximal, published: 0.797 ± 0.001}
      - {name: "ML-10M, factored", data: ml-10m, published: 0.782 ± 0.001}
      - {name: "Yahoo, factored", data: yahoo-music, published: 0.652 ± 0.001}

  - name: climate
    title: Climate records with wholly missing rows
    note: >-
      The protocol of Table 11, with no figure to compare: in these files each place is already standardised, so they
      are not the paper's matrices. Whole places are held out, 10% for validation, and a graph is all that is known of
      them. It joins every pair with the weight exp(−2d / s), where d is the Haversine distance and s the standard
      deviation of all the distances. The paper trains on 10% of the places. The baseline gives each unseen place the
      weighted mean of its neighbours on the same graph.
    method: nnfn
    settings: {center: mean}
    places: true
    ratios: [10, 10, 80]
    whole_users: true
    metric: rmse_standardized
    baseline_name: Laplacian interpolation
    baseline: {method: laplacian, settings: null}
    repeats: 5
    rows:
      - {name: "GAS, CO2", data: gas-co2}
      - {name: "GAS, H2", data: gas-h2}
      - {name: "USHCN, temperature", data: ushcn-temperature}
      - {name: "USHCN, precipitation", data: ushcn-precipitation}
      - {name: "GAS, CO2, 80% of the places", data: gas-co2, ratios: &most [80, 10, 10]}
      - {name: "GAS, H2, 80% of the places", data: gas-h2, ratios: *most}
      - {name: "USHCN, temperature, 80% of the places", data: ushcn-temperature, ratios: *most}
      - {name: "USHCN, precipitation, 80% of the places", data: ushcn-precipitation, ratios: *most}

  - name: hyperspectral
    title: Filling in a generated hyperspectral image
    note: >-
      The protocol of Table 10 on our own drawn scene, so there is no figure to compare. Pixels are rows and the 49 bands
      are columns, the noise is 0.01 of the scene's spread, and `fill` completes the array. The paper gives 5% of the
      cells for training and 5% for validation; `fill` takes both, and holds out its own part. The error is that of the
      blanks, against the scene without noise.
    method: nnfn
    settings: {center: mean}
    generate: {kind: hyperspectral, noise: 0.01}
    noise_of: spread
    fill: true
    metric: rmse_standardized
    baseline_name: nuclear norm
    baseline: *nuclear
    rows:
      - {name: "128 x 128 pixels, 49 bands"}

  - &graph
    name: graph
    title: A generated graph with wholly missing rows
    note: >-
      Our own case, with no published figure. Rows of a rank-3 matrix are split 10/10/80, and the graph joins each row
      to the 10 with the nearest true factors.
    method: nnfn
    settings: {center: mean}
    generate: {kind: low-rank, rank: 3, density: 1}
    true_neighbours: 10
    ratios: [10, 10, 80]
    whole_users: true
    metric: rmse_standardized
    baseline_name: no graph
    baseline: {true_neighbours: 0}
    rows:
      - {name: 1000 x 100, generate: {users: 1000, items: 100}}

quick:
  - name: synthetic
    title: A small synthetic matrix
    note: Smaller than the paper's cases, so only its claim is checked, that NNFN beats the nuclear norm.
    method: nnfn
    settings: {center: none}
    generate: {kind: low-rank, users: 150, items: 150, valid: 2000}
    metric: nmse
    baseline_name: nuclear norm
    baseline: {<<: *nuclear, settings: {refit: "no", solver: null}, curve: false}
    claimed: [nmse]
    curve: true
    repeats: 2
    rows:
      - {name: factored}
      - {name: proximal, settings: *proximal}
  - <<: *graph
    repeats: 1
    rows:
      - {name: 300 x 30, generate: {users: 300, items: 30}}
