# check -> clean -> graph -> embed -> pretrain -> fit -> blend -> calibrate, explain -> report
#
# `check` writes a stamp of the settings, files and code of every other stage. Stages depend on
# their stamp, and not on `params`: DVC follows no imports, and its run cache overlooks any key
# named `size` and fails on a date. So ask `dvc status --with-deps`, which includes `check`.

# Sections that params.yaml may leave out.
vars:
  - {simulations: {}, graphs: {}, embeddings: {}, autoencoders: {}}

stages:
  check:
    desc: Validate params.yaml whole, and stamp what each stage depends on
    cmd: python stages/check.py
    always_changed: true
    deps: [params.yaml]
    outs: [data/stamps]

  simulate:
    foreach: ${simulations}
    do:
      desc: Draw a portfolio with a known truth
      cmd: python stages/simulate.py ${key}
      deps:
        - data/stamps/simulate/${key}
      outs:
        - data/raw/${key}.parquet

  clean:
    desc: Read, split and clean the portfolio
    cmd: python stages/clean.py
    deps:
      - data/stamps/clean
      - ${data.path}
    outs: [data/clean]

  graph:
    foreach: ${graphs}
    do:
      desc: Build a graph over a category's levels
      cmd: python stages/graph.py ${key}
      deps:
        - data/stamps/graph/${key}
        - data/clean
      outs:
        - data/graphs/${key}

  embed:
    foreach: ${embeddings}
    do:
      desc: Embed a graph with node2vec
      cmd: python stages/embed.py ${key}
      deps:
        - data/stamps/embed/${key}
        - data/graphs/${item.graph}
      outs:
        - data/embeddings/${key}

  # Once for each kind of user, so that only networks wait for pretraining.
  route:
    foreach:
      autoencoders: data/stamps/pretrain
      glm: data/stamps/pretrain
      localglmnet: data/clean
      frequency_severity: data/clean
      network: data/autoencoders
    do:
      desc: Give each one only the inputs that it uses, so that the others stay cached
      cmd: python stages/route.py ${key}
      deps:
        - data/stamps/route/${key}
        - data/embeddings
        - ${item}
      outs:
        - data/inputs/${key}

  pretrain:
    foreach: ${autoencoders}
    do:
      desc: Train denoising autoencoders
      cmd: python stages/pretrain.py ${key}
      deps:
        - data/stamps/pretrain/${key}
        - data/clean
        - data/inputs/autoencoders/${key}
      outs:
        - data/autoencoders/${key}

  fit:
    foreach: ${models}
    do:
      desc: Fit a model
      cmd: python stages/fit.py ${key}
      deps:
        - data/stamps/fit/${key}
        - data/clean
        - data/inputs/${item.kind}/${key}
      outs:
        - data/fits/${key}

  blend:
    desc: Weigh the fitted members of each blend
    cmd: python stages/blend.py
    deps:
      - data/stamps/blend
      - data/clean
      - data/fits
    outs: [data/kinds/blend]

  # Only that stage writes to data/kinds, so only a blend waits for the other models.
  calibrate:
    foreach: ${models}
    do:
      desc: Test a model's calibration, and save it with the chosen recalibration
      cmd: python stages/calibrate.py ${key}
      deps:
        - data/stamps/calibrate/${key}
        - data/clean
        - data/fits/${key}
        - data/kinds/${item.kind}
      outs:
        - data/calibration/${key}
        - data/models/${key}

  explain:
    foreach: ${models}
    do:
      desc: Measure what drives a model
      cmd: python stages/explain.py ${key}
      deps:
        - data/stamps/explain/${key}
        - data/clean
        - data/fits/${key}
        - data/kinds/${item.kind}
        - data/inputs/${item.kind}/${key}
      outs:
        - data/explanations/${key}

  report:
    desc: Choose the champion, and write the metrics, the plots and the page
    cmd: python stages/report.py
    deps:
      - data/stamps/report
      - data/clean
      - data/graphs
      - data/embeddings
      - data/autoencoders
      - data/fits
      - data/kinds/blend
      - data/calibration
      - data/explanations
    outs:
      - data/scores
      - reports/index.html
      - reports/plots
      - reports/metrics.json

metrics:
  - reports/metrics.json

plots:
  - reports/plots/calibration:
      x: expected
      y: observed
      template: scatter
  - reports/plots/lorenz:
      x: exposure_share
      y: observed_share
