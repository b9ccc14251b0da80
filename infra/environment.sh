# Sourced by the scripts here: moves to the checkout, and finds the tools that infra/setup put there.
cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.."
export PATH="$PWD/.cache/tools/bin:$PATH:/usr/sbin:/sbin"
export TURBO_TELEMETRY_DISABLED=1

install_pnpm() {
  local wanted
  wanted=$(node -p 'require("./package.json").packageManager')
  [ "pnpm@$(cd / && pnpm --version 2>/dev/null)" != "$wanted" ] || return 0
  echo "Installing $wanted into .cache/tools"
  npm install --silent --global --prefix .cache/tools "$wanted"
  hash -r
}

build_checkout() {
  install_pnpm
  CI=true pnpm install --frozen-lockfile --silent
  pnpm --silent build
}
