"""The tables of datasets."""

import sqlalchemy as sa

from app.storage.schema import metadata

datasets = sa.Table(
    "tailgauge_datasets",
    metadata,
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=True),
    # Names this copy in caches and local files. Unlike the id, it is never used a second time.
    sa.Column("token", sa.String, nullable=False, unique=True),
    sa.Column("owner", sa.String, nullable=False),
    # Null until the last piece is written, and again once it is deleted.
    sa.Column("id", sa.String),
    # When its writer was last heard from. Null once it is whole, or given up.
    sa.Column("writing_at", sa.Double),
    sa.Column("name", sa.LargeBinary),
    sa.Column("kind", sa.String, nullable=False),
    sa.Column("price_changes", sa.String, nullable=False),
    sa.Column("series_count", sa.Integer, nullable=False),
    sa.Column("rows", sa.Integer, nullable=False),
    sa.Column("first_date", sa.String),
    sa.Column("as_of", sa.String),
    sa.Column("bytes", sa.BigInteger, nullable=False),
    # Pairs of a code and a message, which is all that a replica of release 1.1.0 can read.
    sa.Column("warnings", sa.Text, nullable=False),
    # See manifest.py. Both are null in a row of release 1.1.0, until its pieces are first read.
    sa.Column("manifest", sa.Text),
    sa.Column("sum", sa.Text),
    sa.UniqueConstraint("owner", "id"),
    sqlite_autoincrement=True,
)

LABELS, VALUES = 0, 1
pieces = sa.Table(
    "tailgauge_dataset_pieces",
    metadata,
    sa.Column("token", sa.ForeignKey(datasets.c.token, ondelete="CASCADE"), primary_key=True),
    # LABELS are JSON. VALUES are little-endian doubles, one series after another.
    sa.Column("part", sa.Integer, primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("content", sa.LargeBinary, nullable=False),
)

# A deleted dataset keeps its pieces for as long as a job holds it.
holds = sa.Table(
    "tailgauge_dataset_holds",
    metadata,
    sa.Column("holder", sa.String, primary_key=True),
    sa.Column("token", sa.ForeignKey(datasets.c.token), nullable=False, index=True),
)
