"""The peer of the load benchmark: a FastAPI route that only validates the body."""

from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()


class Body(BaseModel):
    losses: list[float]


@app.post("/v1/risk")
async def risk(body: Body) -> dict[str, int]:
    return {"observations": len(body.losses)}


@app.get("/ready")
async def ready() -> bool:
    return True
