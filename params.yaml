# Change a value and run `dvc repro`: only the stages that it affects run again.
# Keys that are left out take their defaults; docs/parameters.md in ratecraft lists them all.

# Version of the project's layout. Leave it as it is.
format: 3

# Seed of the split and of every fit.
seed: 1

# auto, cpu, mps, cuda or cuda:N. auto takes CUDA, then MPS, then the CPU.
device: auto

# After evaluation, fit the models that predict and export use again, on every row.
refit: false

# Simulated portfolios to draw, each into data/raw/NAME.parquet.
simulations:
  simulated:
    rows: 150000  # Number of policies.
    towns: 300  # Number of towns.
    seed: 1  # Seed of the portfolio, apart from the seed of the fits.

# The portfolio and the roles of its columns.
data:
  path: data/raw/simulated.parquet  # The portfolio file, relative to the project.
  title: Simulated motor portfolio  # Name of the portfolio in the report. Unset: the file's name.
  target: claims  # Column to predict.
  # Distribution of the target, which sets link and deviance. (poisson, bernoulli, gamma, tweedie,
  # gaussian)
  family: poisson
  exposure: exposure  # Column of time at risk. It multiplies the mean (for Bernoulli, the odds).
  id: policy  # Column that identifies a row; predict copies it to its output.
  # Column with a simulation's true mean. The report then calls the data simulated.
  truth: true_mean
  numeric: [age, power, vehicle_age]  # Features that are numbers.
  categorical: [town, make, model, colour]  # Features that are categories.
  text: [note]  # Features that are free text.
  # For a categorical column, its [latitude, longitude] columns, in degrees.
  coordinates: {town: [latitude, longitude]}

# Cleaning, fitted on training rows and replayed when scoring.
clean:
  filters: []  # Rows to leave out of fitting and testing. Scoring never filters.
  transforms: {}  # Caps, logarithms, bins and groups, by column.
  # How a missing number is filled, from training rows. (median, bootstrap, regression)
  impute: median
  outliers: none  # How training rows are flagged as outliers. (none, iqr, isolation_forest)

# Training, validation and test rows.
split:
  # How rows are divided into training, validation and test rows. (random, stratified, column, time,
  # group)
  method: random
  column: null  # The column that method splits by. Unset, stratified uses the target.
  test: 0.2  # Share of all rows kept for testing.
  validation: 0.1  # Share of the other rows kept for validation.

# Graphs over the levels of a category, by name.
graphs:
  town:
    kind: neighbours  # Join each level to its nearest ones by haversine distance.
    column: town  # The categorical column whose levels are the nodes.
    neighbours: 6  # Neighbours of each level (Shi's K).
  model:
    kind: hierarchy  # Join each level to its parents.
    column: model
    parent: make  # The categorical column of parents, such as the make.
    # Treat the same name under two parents as two levels. If false, it is one level with two
    # parents.
    nested: true

# node2vec embeddings of those graphs, by name.
embeddings:
  town:
    graph: town  # The graph to embed.
    dimensions: 64  # Length of each level's vector.
    engine: counts  # What learns the vectors: our own fast counts, or the node2vec package.
    walks: 40  # Random walks that start from each node.
    walk_length: 20  # Nodes in each walk.
    p: 1  # Return parameter: a small p sends the walk back where it came from.
    q: 1  # In-out parameter: a small q sends the walk outward.
    classes: elbow  # Group the levels into so many classes by k-means.
  model:
    graph: model
    dimensions: 16
    engine: counts
    walks: 40
    walk_length: 20
    p: 1
    q: 1
    classes: null

# Autoencoders that networks can start from, by name.
autoencoders:
  joint:
    embeddings: [town, model]  # Graph embeddings to use, each in place of its column.
    categories:  # The autoencoder that starts the embedding of the categories.
      # One autoencoder for all categories, one for each, multiple correspondence analysis (MCA), or
      # MCA as non-linear PCA. (joint, separate, mca, nonlinear_mca)
      kind: joint
      dimensions: 8  # How many numbers the categories are compressed into (the code).
      # How inputs are damaged in training: a level is replaced by a random one (sample), or blanked
      # (zero). Linear MCA damages none. (none, sample, zero)
      corruption: zero
    # A second autoencoder, on those codes and the numbers, that starts the first hidden layer.
    first_layer:
      # Size of the code. It must equal the network's first hidden layer, and may be smaller or
      # larger than the number of inputs.
      units: 32
      # How inputs are damaged in training: add normal noise to all, or set some to zero. (none,
      # gaussian, zero)
      corruption: gaussian
    # Independent autoencoders, one for each member of a network. Unset: as many as it takes.
    members: 8

# The models to fit and compare, by name.
models:
  glm:
    kind: glm  # A generalised linear model. It reads no text.
    # How a number enters: as a cubic spline over fine bands, a straight line, or quantile bins.
    # (spline, linear, bins)
    numbers: spline
    # How effects are shrunk. auto gives each term a ridge penalty of its own, chosen by marginal
    # likelihood. (auto, none, ridge, lasso, elastic_net)
    penalty: auto
    embeddings: [town, model]
  glm_no_graph:
    kind: glm
    numbers: spline
    penalty: auto
    exclude: [town, model]  # Columns to leave out.
  tariff:
    kind: glm
    # Two-way tables. auto searches for them. A list names pairs of factors, and may include auto to
    # search for more.
    interactions: auto
    factors: {}  # Rules for single factors, by column.
    embeddings: [town, model]
  gbm:
    kind: gbm  # Gradient boosting with LightGBM.
    learning_rate: 0.08  # Shrinkage of each tree.
    # Leaves in a tree. A list is tried from its smallest, until more are no better. auto is [4, 12,
    # 31].
    leaves: [4, 12, 31, 127]
    # Fewest rows in a leaf; lowered to a twentieth of the training rows where they are few.
    min_rows: 5
    # Penalty on the values of leaves, in units of the target's dispersion. It shrinks a leaf with
    # few claims far more than one with many.
    ridge: 20
    # Choose leaves and rounds by cross-validation with this many folds of the training rows. Unset:
    # use the validation rows.
    folds: null
    # Let those folds learn twice as fast. The final fit, which has more rows, then gets more rounds
    # than they found, and in a close case more leaves.
    quick_folds: true
    sampling: 0.8  # Share of the rows, and of the features, that each tree is grown on.
    # Share of the features that each split may choose from. sampling then draws rows only.
    split_features: 0.5
    bins: 1023  # Most bands that a number is cut into. Trees split only between them.
    include: [latitude, longitude]  # Further columns to use, such as coordinates.
    exclude: [town]
  network:
    kind: network  # An ensemble of feed-forward networks.
    members: 8  # Networks in the ensemble, which averages them on the link scale.
    hidden: [32, 16]  # Units in each hidden layer.
    learning_rate: 0.006  # The optimiser's step size.
    epochs: 200  # Most passes over the training rows.
    # A member stops after this many epochs without a better validation loss, and keeps its best
    # weights.
    patience: 3
    embeddings: [town, model]
    autoencoder: joint  # Autoencoders to start from. They set embedding and dimensions.
  localglmnet:
    kind: localglmnet  # A GLM whose coefficients, the attentions, are a network's outputs.
    members: 8
    hidden: [32, 16]
    learning_rate: 0.006
    epochs: 200
    patience: 3
    embeddings: [town, model]
    glm: auto  # With auto, start from a GLM with splines if there are fewer than 250,000 rows.
  blend:
    # A weighted average of other models, on the link scale. Held-out rows choose the weights.
    kind: blend
    # Its members. A default model that has been removed from params.yaml is passed over.
    models: [tariff, gbm, network, localglmnet]

# The rows that set a blend's weights and choose the default price.
choice:
  # Choose by so many folds of the rows that are not test rows. Unset: by validation rows.
  folds: null

# Tests of calibration, and the correction to apply.
calibration:
  groups: 10  # Groups of the Hosmer-Lemeshow test and of the lift chart.
  # A correction of the prices, fitted on validation rows. Metrics and predict use it. (none, scale,
  # isotonic, local)
  apply: none

# Attentions, SHAP values and feature selection.
explanations:
  shap: localglmnet  # The models that get SHAP values. (localglmnet, all, none)
  # Refit each LocalGLMnet beside noise features, to see which features do no better.
  noise_test: true
  # Backward elimination for each LocalGLMnet, by validation deviance. It takes many fits.
  elimination: false
  # The models to refit without each graph, text or pretraining, to see what that adds. (none, glm,
  # all)
  ingredients: glm

# The page, reports/index.html.
report:
  max_features: 12  # Features charted one by one in each section; the most telling come first.

# What ratecraft tune searches, by model.
tuning:
  network:
    # How to search. hyperband starts trials with few epochs or rounds, and stops the poor ones
    # early. (random, grid, hyperband)
    method: random
    trials: 12  # Number of trials. A grid tries all its points.
    space:  # The parameters to search.
      - {parameter: models.network.learning_rate, low: 0.001, high: 0.03, log: true}
      - {parameter: models.network.weight_decay, low: 0.003, high: 1.0, log: true}

# A Dask cluster for trials, folds and groups of ensemble members.
cluster:
  # Address of a Dask scheduler, such as tcp://127.0.0.1:8786. Unset, work stays local.
  scheduler: null
