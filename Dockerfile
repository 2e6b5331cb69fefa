FROM python:3.11-slim
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY app app
RUN pip install --no-cache-dir -c constraints.txt . && tailgauge warm
EXPOSE 8000
CMD ["tailgauge", "serve", "--host", "0.0.0.0"]
