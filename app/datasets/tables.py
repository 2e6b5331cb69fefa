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

LABELS, VALUES, PATCH = 0, 1, 2
pieces = sa.Table(
    "tailgauge_dataset_pieces",
    metadata,
    sa.Column("token", sa.ForeignKey(datasets.c.token, ondelete="CASCADE"), primary_key=True),
    # LABELS are JSON. VALUES are little-endian doubles, one series after another.
    # A version that shares the pieces of an earlier one has only a PATCH: see patches.py.
    sa.Column("part", sa.Integer, primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("content", sa.LargeBinary, nullable=False),
)

# A deleted dataset keeps its pieces for as long as a job, or a patch on it, holds it. The holder is
# the job's id, or PATCH_HOLDER and then the token of the patch's dataset.
PATCH_HOLDER = "patch:"
holds = sa.Table(
    "tailgauge_dataset_holds",
    metadata,
    sa.Column("holder", sa.String, primary_key=True),
    sa.Column("token", sa.ForeignKey(datasets.c.token), nullable=False, index=True),
)
is_held = sa.exists().where(holds.c.token == datasets.c.token)
is_held_by_job = is_held.where(~holds.c.holder.startswith(PATCH_HOLDER))

aliases = sa.Table(
    "tailgauge_aliases",
    metadata,
    sa.Column("owner", sa.String, primary_key=True),
    sa.Column("alias", sa.String, primary_key=True),
    sa.Column(
        "token", sa.ForeignKey(datasets.c.token, ondelete="CASCADE"), nullable=False, index=True
    ),
    sa.Column("keep", sa.Integer),
)

# The datasets that each alias has pointed at and still keeps, the present one last.
alias_versions = sa.Table(
    "tailgauge_alias_versions",
    metadata,
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=True),
    sa.Column("owner", sa.String, nullable=False),
    sa.Column("alias", sa.String, nullable=False),
    sa.Column(
        "token", sa.ForeignKey(datasets.c.token, ondelete="CASCADE"), nullable=False, index=True
    ),
    sa.UniqueConstraint("owner", "alias", "token"),
    sqlite_autoincrement=True,
)
