"""Durable execution of any operation's plan. Knows no statistics.

The queue and the recovery of interrupted work are DBOS's. Our tables hold each job's request,
finished chunks and result once, and a task on the queue is only a job's id and a chunk's index.
"""
