# clean -> graph -> embed -> pretrain -> fit -> calibrate, explain -> report
#
# DVC does not follow imports, so each stage depends on a stamp of the code that it runs.
stages:
  locate:
    desc: Link the installed package into the project, where DVC can watch it
    cmd: python stages/locate.py
    outs:
      - data/package/py.typed:
          cache: false
          persist: true

  stamp:
    desc: Fingerprint the code of each stage
    cmd: python stages/stamp.py
    deps: [data/package, stages]
    outs: [data/stamps]

  simulate:
    foreach: ${simulations}
    do:
      desc: Draw a portfolio with a known truth
      cmd: python stages/simulate.py ${key}
      deps: [data/stamps/simulate]
      params:
        - simulations.${key}
      outs:
        - data/raw/${key}.parquet

  check:
    desc: Validate params.yaml whole, and fingerprint the files that it names
    cmd: python stages/check.py
    deps: [data/stamps/check, data/raw]
    params:
      - params.yaml:
    outs: [data/checked]

  clean:
    desc: Read, split and clean the portfolio
    cmd: python stages/clean.py
    deps:
      - data/stamps/clean
      - data/checked/params
      - ${data.path}
    params: [seed, data, clean, split]
    outs: [data/clean]

  graph:
    foreach: ${graphs}
    do:
      desc: Build a graph over a category's levels
      cmd: python stages/graph.py ${key}
      deps:
        - data/stamps/graph
        - data/checked/graphs/${key}
        - data/clean
      params:
        - graphs.${key}
      outs:
        - data/graphs/${key}

  embed:
    foreach: ${embeddings}
    do:
      desc: Embed a graph with node2vec
      cmd: python stages/embed.py ${key}
      deps:
        - data/stamps/embed
        - data/checked/params
        - data/graphs/${item.graph}
      params:
        - seed
        - device
        - embeddings.${key}
      outs:
        - data/embeddings/${key}

  route_to_autoencoders:
    desc: Give each autoencoder only the embeddings it uses, so that the others stay cached
    cmd: python stages/route.py autoencoders
    deps: [data/stamps/route, data/checked/params, data/embeddings]
    params: [autoencoders]
    outs: [data/inputs/autoencoders]

  pretrain:
    foreach: ${autoencoders}
    do:
      desc: Train denoising autoencoders
      cmd: python stages/pretrain.py ${key}
      deps:
        - data/stamps/pretrain
        - data/clean
        - data/inputs/autoencoders/${key}
      params:
        - seed
        - device
        - autoencoders.${key}
      outs:
        - data/autoencoders/${key}

  route_to_models:
    desc: Give each model only the embeddings and autoencoders it uses
    cmd: python stages/route.py models
    deps: [data/stamps/route, data/checked/params, data/embeddings, data/autoencoders]
    params: [models]
    outs: [data/inputs/models]

  fit:
    foreach: ${models}
    do:
      desc: Fit a model
      cmd: python stages/fit.py ${key}
      deps:
        - data/stamps/fit
        - data/checked/models/${key}
        - data/clean
        - data/inputs/models/${key}
      params:
        - seed
        - device
        - models.${key}
      outs:
        - data/fits/${key}

  calibrate:
    foreach: ${models}
    do:
      desc: Test a model's calibration, and save it with the chosen recalibration
      cmd: python stages/calibrate.py ${key}
      deps:
        - data/stamps/calibrate
        - data/clean
        - data/fits/${key}
      params: [seed, calibration]
      outs:
        - data/calibration/${key}
        - data/models/${key}

  explain:
    foreach: ${models}
    do:
      desc: Measure what drives a model
      cmd: python stages/explain.py ${key}
      deps:
        - data/stamps/explain
        - data/clean
        - data/fits/${key}
        - data/inputs/models/${key}
      params:
        - seed
        - device
        - explanations
        - models.${key}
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
      - data/calibration
      - data/explanations
      - data/tuning
    params:
      - seed
      - device
      - data
      - clean
      - split
      - graphs
      - embeddings
      - autoencoders
      - models
      - calibration
      - explanations
      - report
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
