"""Train one set of autoencoders."""

from ratecraft.core.files import atomic_folder
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.networks.pretraining import pretrain
from ratecraft.project import paths
from ratecraft.project.artifacts import load_portfolio
from ratecraft.project.params import load_params
from ratecraft.reading.writing import write_tables


def run(name: str) -> None:
    params = load_params()
    settings, inputs = params.autoencoders[name], paths.INPUTS / "autoencoders" / name
    embeddings = {
        used: LevelEmbedding.load(inputs / "embeddings" / used) for used in settings.embeddings
    }
    train = load_portfolio().part("train")
    done = pretrain(settings, train, embeddings, seed=params.seed, device=params.device)
    with atomic_folder(paths.AUTOENCODERS / name) as folder:
        done.pretrained.save(folder / "model")
        write_tables(done.tables, folder)
