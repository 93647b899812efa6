# From the top of the checkout: docker build -f config/Dockerfile -t postern .

# The full image has the compiler that SQLite needs where there is no prebuilt binary.
FROM node:22-bookworm AS build
WORKDIR /app
COPY . .
# The checkout's .npmrc would keep the development packages.
RUN npm ci && rm .npmrc && npm prune --omit=dev --ignore-scripts

FROM node:22-bookworm-slim
WORKDIR /app
COPY --from=build /app/package.json /app/LICENSE ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/bin bin
COPY --from=build /app/dist dist
COPY --from=build /app/views views
RUN ln -s /app/bin/postern.js /usr/local/bin/postern && install -d -o node -g node -m 0700 /data

ENV NODE_ENV=production POSTERN_HOST=0.0.0.0 POSTERN_PORT=4000 POSTERN_DATA_DIR=/data
USER node
VOLUME /data
EXPOSE 4000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
  CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.POSTERN_PORT}/readyz`).then(({ ok }) => process.exit(ok ? 0 : 1))"]
ENTRYPOINT ["postern"]
CMD ["serve"]
