# Sourced by the scripts here: moves to the checkout, and finds the tools that infra/setup put there.
cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.."
export PATH="$PWD/.cache/tools/bin:$PATH:/usr/sbin:/sbin"
export TURBO_TELEMETRY_DISABLED=1
