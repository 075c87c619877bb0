title: Aligned MC
citation: >-
  Xu, Chen, Zhou, Chen, Yuan and Xie, "Aligned Matrix Completion: Integrating Consistency and Independency in Multiple
  Domains".
repeats: 10

tables:
  - &synthetic
    name: synthetic
    title: Noise and the share observed
    source: Figure 1
    note: >-
      Two domains of 100 x 100, with `--center none` and the paper's `--keep 10` and `--sharpness 20`. The baseline
      fits each domain alone with the truncated nuclear norm at the true rank, 20, by proximal steps: the paper's
      single-matrix Algorithm 1, TNNR-PG. The second baseline is its Aligned MC-NN, `--penalty nuclear`. The paper has plots and no numbers.
      It claims that alignment wins with 50% observed or less, and that both do well above 60%. At 40% a domain has 4,000
      entries for 3,600 unknowns.
    method: aligned
    settings: {center: none, keep: 10, sharpness: 20}
    generate: {kind: aligned, valid: 1000}
    metric: relative_error
    baseline_name: each domain alone
    baseline:
      method: ais-impute
      settings: {penalty: truncated, keep: 20, sharpness: null}
      separate: true
      curve: false
    second_baseline_name: nuclear norm
    second_baseline: {settings: {penalty: nuclear, keep: null, sharpness: null}, curve: false}
    claimed: [relative_error]
    rows:
      - {name: "40% observed, noise 1", generate: {noise: 1}}
      - &sparse {name: "40% observed, noise 5", curve: true}
      - {name: "40% observed, noise 20", generate: {noise: 20}}
      - {name: "50% observed, noise 5", generate: {density: 0.5}}
      - {name: "50% observed, noise 20", generate: {density: 0.5, noise: 20}}
      - {name: "60% observed, noise 5", generate: {density: 0.6}, claimed: [], curve: true}
      - {name: "80% observed, noise 5", generate: {density: 0.8}, claimed: []}

  - name: douban
    title: Douban books and movies
    source: Table II
    note: >-
      The paper's own sample of 13,090 users, with its weights. The share is that of the ratings used for training.
    method: aligned
    settings: {center: mean, lambda: 65, tail-lambda: 300, keep: 20, own-lambda: 45, own-tail-lambda: 300, own-keep: 30}
    data: {book: aligned-douban-book, movie: aligned-douban-movie}
    metric: [book/rmse, movie/rmse]
    rows:
      - {name: 80%, ratios: [80, 20], published: ["0.7389", "0.7130"]}
      - {name: 60%, ratios: [60, 40], published: ["0.7479", "0.7209"]}
      - {name: 40%, ratios: [40, 60], published: ["0.7558", "0.7342"]}

  - name: public-douban
    title: Douban books and music
    note: >-
      Another sample, so no published figure is compared: the public files of Zhu et al., with 1,566 users in both
      domains. The baseline is a separate AIS-Impute model for each domain. Both fit biases, except in the last case,
      which has the published objective.
    method: aligned
    data: {book: douban-book, music: douban-music}
    metric: [book/rmse, music/rmse]
    baseline_name: separate models
    baseline: {method: ais-impute, separate: true}
    rows:
      - {name: 80%, ratios: [80, 20]}
      - {name: 60%, ratios: [60, 40]}
      - {name: 40%, ratios: [40, 60]}
      - {name: "80%, `--center mean`", ratios: [80, 20], settings: {center: mean}}

quick:
  - <<: *synthetic
    repeats: 2
    rows: [*sparse]
