title: AIS-Impute
citation: Yao and Kwok, "Accelerated and Inexact Soft-Impute for Large-Scale Matrix and Tensor Completion".
repeats: 5

tables:
  - name: synthetic
    title: Synthetic matrices
    source: Table 3
    note: >-
      Rank 5, noise of standard deviation 0.05, and `--center none`. As for NNFN, we train on all 15·m·ln m cells and
      draw the validation cells on top. "Refit" is the paper's post-processing of the singular values. We tune λ
      with and without it, so the rows without it have higher ranks than the paper's 5. Soft-Impute gets `--tol 1e-6`,
      because its short steps meet the default too early.
    method: ais-impute
    settings: {center: none, refit: "yes"}
    generate: &matrix {kind: low-rank, noise: 0.05}
    metric: nmse
    repeats: 10
    cause: >-
      Our ten matrices of m = 250 are harder than the paper's: a fit at the true rank with no penalty has 0.0084 on them,
      where its best is 0.0081. That explains about half of the gap, and the rest is unknown.
    rows:
      - name: m = 250
        generate: &m250 {users: 250, items: 250, ratings: 20705, valid: 10000}
        settings: &unrefitted {refit: "no"}
        published: 0.0165 ± 0.0007
      - {name: "m = 250, refit", generate: *m250, published: 0.0098 ± 0.0001}
      - name: m = 250, refit, Soft-Impute
        generate: *m250
        settings: &soft {solver: soft-impute, tol: 1.0e-6, iterations: 5000}
        published: 0.0099 ± 0.0001
      - name: m = 1000
        generate: &m1000 {ratings: 103616, valid: 50000}
        settings: *unrefitted
        published: 0.0166 ± 0.0001
      - {name: "m = 1000, refit", generate: *m1000, published: 0.0092 ± 0.0001}
      - {name: "m = 1000, refit, Soft-Impute", generate: *m1000, settings: *soft, repeats: 3, published: 0.0097 ± 0.0001}
      - name: m = 4000
        generate: &m4000 {users: 4000, items: 4000, ratings: 497643, valid: 250000}
        settings: *unrefitted
        repeats: 3
        published: 0.0142 ± 0.0002
      - {name: "m = 4000, refit", generate: *m4000, repeats: 3, published: 0.0080 ± 0.0001}

  - &convergence
    name: convergence
    title: Convergence against Soft-Impute
    source: Figure 1
    note: >-
      Iterations from a cold start to `--tol 1e-6`, with λ at a hundredth of the observed matrix's spectral norm. The
      paper has plots and no numbers, and claims that acceleration needs fewer.
    method: ais-impute
    settings: {center: none, refit: "no", tol: 1.0e-6, iterations: 5000}
    lambda_divisor: 100
    generate: *matrix
    metric: iterations
    baseline_name: Soft-Impute
    baseline: {settings: *soft}
    claimed: [iterations]
    curve: true
    rows:
      - {name: m = 250, generate: *m250}
      - {name: m = 1000, generate: *m1000}

  - name: movielens
    title: MovieLens
    source: Table 5
    note: >-
      A 50/25/25 split and `--center mean`. The paper's RMSEs are evidently on ratings scaled to unit variance, though
      it does not say so. It always refits the singular values, at ranks 8, 16 and 72; we let validation decide. The
      last row is ours: no flags, on the official split u1, in stars.
    method: ais-impute
    settings: {center: mean}
    ratios: [50, 25, 25]
    metric: rmse_standardized
    rows:
      - {name: ML-100K, data: ml-100k, published: 0.880 ± 0.003}
      - {name: ML-1M, data: ml-1m, published: 0.820 ± 0.001}
      - {name: ML-10M, data: ml-10m, published: 0.802 ± 0.001}
      - {name: "ML-100K u1, no flags", data: ml-100k, settings: null, ratios: null, official: [u1], metric: rmse}

  - name: netflix
    title: Netflix
    source: Table 6
    note: >-
      A 50/50 split with λ = λ₀ / c. The paper prints λ₀ as a Frobenius norm; we take the spectral norm, at which the
      solution becomes zero.
    method: ais-impute
    settings: {center: mean, refit: "yes"}
    data: netflix
    ratios: [50, 50]
    metric: rmse_standardized
    rows:
      - {name: c = 10, lambda_divisor: 10, published: 0.893 ± 0.001}
      - {name: c = 20, lambda_divisor: 20, published: 0.847 ± 0.001}
      - {name: c = 30, lambda_divisor: 30, published: 0.820 ± 0.001}

  - name: nonconvex
    title: Nonconvex penalties
    source: Table 8
    note: The synthetic matrices and the ML-100K split of the tables above.
    method: ais-impute
    settings: {center: none}
    metric: nmse
    rows:
      - &truncated
        name: m = 250, truncated
        generate: &small {<<: [*matrix, *m250]}
        settings: {penalty: truncated}
        published: 0.0081 ± 0.0004
        repeats: 10
        cause: "The noise sets this error: a fit at the true rank with no penalty has 0.0084 on the same matrices."
      - {<<: *truncated, name: "m = 250, capped-l1", settings: {penalty: capped-l1}}
      - &log-sum {<<: *truncated, name: "m = 250, log-sum", settings: {penalty: log-sum}}
      - name: m = 1000, truncated
        generate: &large {<<: [*matrix, *m1000]}
        settings: {penalty: truncated}
        published: 0.0073 ± 0.0002
      - {name: "m = 1000, capped-l1", generate: *large, settings: {penalty: capped-l1}, published: 0.0073 ± 0.0002}
      - {name: "m = 1000, log-sum", generate: *large, settings: {penalty: log-sum}, published: 0.0073 ± 0.0002}
      - &ml-100k
        name: ML-100K, truncated
        data: ml-100k
        ratios: [50, 25, 25]
        metric: rmse_standardized
        settings: {center: mean, penalty: truncated}
        published: 0.851 ± 0.002
      - {<<: *ml-100k, name: "ML-100K, capped-l1", settings: {center: mean, penalty: capped-l1}, published: 0.852 ± 0.005}
      - {<<: *ml-100k, name: "ML-100K, log-sum", settings: {center: mean, penalty: log-sum}, published: 0.850 ± 0.002}

  - name: signed
    title: Signed links
    source: Table 10
    note: >-
      The logistic loss with the refit, `--center mean`, users who made two or more links, and an 80/10/10 split.
      Another sample: we start from SNAP's complete networks, and the paper's have 505,074 and 324,745 links, about
      60% as many. The last row is ours, with the user and item biases that are fitted by default.
    method: ais-impute
    settings: {center: mean, loss: logistic, refit: "yes"}
    min_user_ratings: 2
    ratios: [80, 10, 10]
    metric: accuracy
    rows:
      - {name: Epinions, data: epinions, published: 0.940 ± 0.001}
      - {name: Slashdot, data: slashdot, published: 0.843 ± 0.001}
      - {name: "Epinions, with biases", data: epinions, settings: {center: biases}}

  - name: tensor
    title: Synthetic tensors
    source: Table 11
    note: >-
      m x m x 3 with 45·m·ln m training cells, `--center none` and the refit. We score all cells, and the paper the
      unobserved ones. The noise is 0.05 times the mean absolute entry, as in the authors' code.
      The paper's text trains on half of these cells, which may be why we do better at the larger sizes.
    method: ais-impute
    settings: {center: none, refit: "yes"}
    generate: {kind: tensor, noise: 0.05}
    noise_of: mean size
    repeats: 5
    metric: nmse
    rows:
      - {name: m = 125, generate: {users: 125, items: 125, valid: 13000}, published: 0.0099 ± 0.0004}
      - {name: m = 500, generate: {valid: 70000}, published: 0.0105 ± 0.0003}
      - {name: m = 2000, generate: {users: 2000, items: 2000, valid: 340000}, repeats: 3, published: 0.0104 ± 0.0007}

  - name: youtube
    title: YouTube
    source: Tables 12 and 13
    note: >-
      A 50/25/25 split that keeps each pair with its mirror image. We take the paper's RMSEs to be standardised, like
      its others. The last row is another sample, with no published figure: the 2,000 users of Cen et al. (GATNE), as
      the columns user, item, relation and rating, where 1 is a link and 0 a sampled non-link.
    method: ais-impute
    settings: {center: mean}
    ratios: [50, 25, 25]
    metric: rmse_standardized
    baseline_name: each relation's mean
    rows:
      - {name: "1,000 random users", data: youtube, sample_users: 1000, published: 0.616 ± 0.029}
      - {name: all users, data: youtube, published: 0.369 ± 0.006}
      - name: links of 2,000 users
        data: youtube-links
        read: {modes: [user, item, relation]}
        settings: {loss: square}
        metric: rmse
        baseline: {method: relation-means, settings: null}

  - &image
    name: image
    title: Filling in a generated image
    note: >-
      The protocol of Table 7 on our own drawn landscape, so there is no figure to compare. The noise is 0.05 of the
      image's spread, and `fill` completes the array. The paper gives a quarter of the pixels for training and a
      quarter for validation; `fill` takes both, and holds out its own part. The error is that of the blanks, against
      the image without noise.
    method: ais-impute
    settings: {center: mean}
    generate: {kind: image, noise: 0.05}
    noise_of: spread
    fill: true
    metric: rmse_standardized
    rows:
      - {name: 256 x 256}

quick:
  - name: synthetic
    title: Small synthetic cases
    note: >-
      The paper's smallest matrix and tensor, with its figures from Tables 3, 8 and 11.
    method: ais-impute
    settings: {center: none}
    metric: nmse
    repeats: 2
    rows:
      - {name: "m = 250, refit", generate: *small, settings: {refit: "yes"}, published: 0.0098 ± 0.0001}
      - *log-sum
      - name: tensor, m = 125
        generate: {kind: tensor, users: 125, items: 125, valid: 13000, noise: 0.05}
        noise_of: mean size
        settings: {refit: "yes"}
        published: 0.0099 ± 0.0004
  - <<: *convergence
    repeats: 2
    rows:
      - {name: m = 250, generate: *m250}
  - <<: *image
    repeats: 1
    rows:
      - {name: 64 x 64, generate: {users: 64, items: 64}}
