# An image with the millrace command and the examples. Mount or copy an app in, and give its path as the command.

FROM node:24-slim AS build
WORKDIR /src
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run prepare
# RocksDB is optional for the package, and needed here.
RUN npm pkg delete peerDependencies peerDependenciesMeta devDependencies \
  && npm pkg set dependencies.rocksdb-native=3 \
  && npm prune --ignore-scripts \
  && find node_modules/rocksdb-native/prebuilds -mindepth 1 -maxdepth 1 ! -name 'linux-*' -exec rm -r {} +

FROM node:24-slim
RUN apt-get update && apt-get install --yes --no-install-recommends libatomic1 && rm -r /var/lib/apt/lists/* \
  && install --directory --owner node --group node /var/lib/millrace
WORKDIR /app
COPY --from=build /src/package.json package.json
COPY --from=build /src/node_modules node_modules
COPY --from=build /src/dist dist
COPY --from=build /src/examples examples
ENV NODE_ENV=production MILLRACE_STATE_DIR=/var/lib/millrace PORT=8080
USER node
VOLUME /var/lib/millrace
EXPOSE 8080
HEALTHCHECK --start-period=30s CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.PORT}/health/live`).then(({ ok }) => process.exit(ok ? 0 : 1))"]
ENTRYPOINT ["node", "dist/cli/main.js", "run"]
CMD ["examples/weather/app.ts"]
