title: OMIC
citation: Ledent, Alves and Kloft, "Orthogonal Inductive Matrix Completion".
repeats: 1

tables:
  - &biases
    name: biases
    title: The bias simulation
    source: Figure 2
    note: >-
      100 x 100 with no noise. α weighs the biases, and half of the users are observed γ times as often as the rest.
      The paper has plots of these 30 cases and no numbers. It claims that BOMIC beats both baselines on the error
      and on the deviations of the user and item biases (`ubd`, `ibd`), but not on that of the mean (`mbd`). Within a
      case `nmse` ranks methods as its RMSE does. Our blocks are ±1/√(mn), where it prints ±1/(mn).
    method: omic
    settings: {variant: bomic}
    generate: {kind: biases}
    metric: [nmse, mbd, ubd, ibd]
    baseline_name: biased Soft-Impute
    baseline: {settings: {variant: biased-soft-impute}, curve: false}
    second_baseline_name: Soft-Impute
    second_baseline: {<<: &soft {method: ais-impute, settings: {variant: null, center: none, loss: square, refit: "no"}}, curve: false}
    claimed: [nmse, ubd, ibd]
    rows:
      - {name: "α = 0, γ = 1, 15% observed", generate: {alpha: 0, gamma: 1, density: 0.15}}
      - {name: "α = 0, γ = 1, 30% observed", generate: {alpha: 0, gamma: 1, density: 0.3}, cause: &exact "BOMIC and the baseline that beats it are both all but exact, with an `nmse` below 0.001."}
      - {name: "α = 0, γ = 1, 50% observed", generate: {alpha: 0, gamma: 1, density: 0.5}, cause: *exact}
      - {name: "α = 0, γ = 4, 15% observed", generate: {alpha: 0, gamma: 4, density: 0.15}}
      - {name: "α = 0, γ = 4, 30% observed", generate: {alpha: 0, gamma: 4, density: 0.3}}
      - {name: "α = 0, γ = 4, 50% observed", generate: {alpha: 0, gamma: 4, density: 0.5}}
      - {name: "α = 0.25, γ = 1, 15% observed", generate: {alpha: 0.25, gamma: 1, density: 0.15}}
      - {name: "α = 0.25, γ = 1, 30% observed", generate: {alpha: 0.25, gamma: 1, density: 0.3}}
      - {name: "α = 0.25, γ = 1, 50% observed", generate: {alpha: 0.25, gamma: 1, density: 0.5}}
      - name: α = 0.25, γ = 4, 15% observed
        generate: {alpha: 0.25, gamma: 4, density: 0.15}
        cause: &sparse >-
          Half of the users have about six ratings, and few of theirs are held out, so tuning is unsure of the biases' weight.
          The best of four fixed weights, picked on the truth, has an `nmse` of 0.18 at α = 0.25 and 0.30 at α = 0.5. Why
          Soft-Impute still does better at α = 0.25 is unknown.
      - {name: "α = 0.25, γ = 4, 30% observed", generate: {alpha: 0.25, gamma: 4, density: 0.3}}
      - {name: "α = 0.25, γ = 4, 50% observed", generate: {alpha: 0.25, gamma: 4, density: 0.5}}
      - {name: "α = 0.5, γ = 1, 15% observed", generate: {alpha: 0.5, gamma: 1, density: 0.15}}
      - {name: "α = 0.5, γ = 1, 30% observed", generate: {alpha: 0.5, gamma: 1, density: 0.3}, curve: true}
      - {name: "α = 0.5, γ = 1, 50% observed", generate: {alpha: 0.5, gamma: 1, density: 0.5}}
      - {name: "α = 0.5, γ = 4, 15% observed", generate: {alpha: 0.5, gamma: 4, density: 0.15}, cause: *sparse}
      - &uneven {name: "α = 0.5, γ = 4, 30% observed", generate: {alpha: 0.5, gamma: 4, density: 0.3}, curve: true}
      - {name: "α = 0.5, γ = 4, 50% observed", generate: {alpha: 0.5, gamma: 4, density: 0.5}}
      - {name: "α = 0.75, γ = 1, 15% observed", generate: {alpha: 0.75, gamma: 1, density: 0.15}}
      - {name: "α = 0.75, γ = 1, 30% observed", generate: {alpha: 0.75, gamma: 1, density: 0.3}}
      - {name: "α = 0.75, γ = 1, 50% observed", generate: {alpha: 0.75, gamma: 1, density: 0.5}}
      - {name: "α = 0.75, γ = 4, 15% observed", generate: {alpha: 0.75, gamma: 4, density: 0.15}}
      - {name: "α = 0.75, γ = 4, 30% observed", generate: {alpha: 0.75, gamma: 4, density: 0.3}}
      - {name: "α = 0.75, γ = 4, 50% observed", generate: {alpha: 0.75, gamma: 4, density: 0.5}}
      - {name: "α = 1, γ = 1, 15% observed", generate: {alpha: 1, gamma: 1, density: 0.15}, cause: *exact}
      - {name: "α = 1, γ = 1, 30% observed", generate: {alpha: 1, gamma: 1, density: 0.3}}
      - {name: "α = 1, γ = 1, 50% observed", generate: {alpha: 1, gamma: 1, density: 0.5}}
      - {name: "α = 1, γ = 4, 15% observed", generate: {alpha: 1, gamma: 4, density: 0.15}, cause: *exact}
      - {name: "α = 1, γ = 4, 30% observed", generate: {alpha: 1, gamma: 4, density: 0.3}}
      - {name: "α = 1, γ = 4, 50% observed", generate: {alpha: 1, gamma: 4, density: 0.5}}

  - name: ratings
    title: MovieLens, Amazon, Douban and Goodreads
    source: Table I
    note: >-
      An 85/10/5 split. Soft-Impute is `ais-impute --center none --refit no`. For BOMIC+ on ML-1M the user communities are gender by age, and the item communities are
      clusters of the movies' features. The paper's Amazon sample has 164,383 users and it does not say how they were
      chosen, so that row takes the users with five or more ratings in the 2014 edition. Its Douban sample is 4,988 x
      4,903. The last two rows are ours, with no published figure: official splits, of which Douban 3000 is another
      sample than the paper's.
    method: omic
    settings: {variant: bomic}
    ratios: [85, 10, 5]
    metric: [rmse, spearman]
    rows:
      - name: ML-1M, BOMIC
        data: ml-1m
        published: ["0.8534", "0.6368"]
      - {<<: *soft, name: "ML-1M, Soft-Impute", data: ml-1m, published: ["0.8838", "0.6289"]}
      - name: ML-1M, BOMIC+
        data: ml-1m
        side: {user_features: ml-1m, item_features: ml-1m}
        settings: {variant: bomic+, user-community: "gender,age"}
        published: ["0.8455", "0.6336"]
      - {name: "ML-20M, BOMIC", data: ml-20m, published: ["0.7803", "0.6697"]}
      - {<<: *soft, name: "ML-20M, Soft-Impute", data: ml-20m, published: ["0.8025", "0.6521"]}
      - {name: "Amazon Electronics, BOMIC", data: amazon-2014-electronics, min_user_ratings: 5, published: ["1.0406", "0.4121"]}
      - <<: *soft
        name: Amazon Electronics, Soft-Impute
        data: amazon-2014-electronics
        min_user_ratings: 5
        published: ["1.0625", "0.4110"]
      - {<<: *soft, name: "Douban, Soft-Impute", data: omic-douban, published: ["0.8797", "0.5760"]}
      - {name: "Douban, BOMIC", data: omic-douban, published: ["0.7886", "0.6280"]}
      - name: Douban, BOMIC+
        data: omic-douban
        side: {item_features: omic-douban-features}
        settings: {variant: bomic+}
        published: ["0.7510", "0.6457"]
      - {name: "Goodreads, BOMIC", data: omic-goodreads, published: ["1.0736", "0.5113"]}
      - {<<: *soft, name: "Goodreads, Soft-Impute", data: omic-goodreads, published: ["1.0991", "0.4857"]}
      - {name: "ML-100K u1, BOMIC", data: ml-100k, ratios: null, official: [u1]}
      - {name: "Douban 3000, BOMIC", data: douban-3000, ratios: null, official: [fixed]}

quick:
  - <<: *biases
    repeats: 2
    rows: [*uneven]
