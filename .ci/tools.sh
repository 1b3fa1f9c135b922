# Sourced by .ci/run. Installs the real counterparts of the drivers and a browser, and runs a sound server of its
# own until `stop_tools`. Where either cannot be done, the tests that need it skip.

tool_packages=(
    libportaudio2 libasound2-plugins pulseaudio pulseaudio-utils
    simavr gcc-avr avr-libc arduino-core-avr
    chromium
)

install_tools() {
    if ! command -v apt-get >/dev/null; then
        echo "No apt-get, so these are not installed: ${tool_packages[*]}"
        return
    fi
    local installed
    installed=$(dpkg-query -W -f '${db:Status-Status}\n' "${tool_packages[@]}" 2>/dev/null |
        grep -cx installed) || true
    ((installed < ${#tool_packages[@]})) || return 0
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    ((EUID == 0)) || apt=(sudo -n "${apt[@]}")
    { "${apt[@]}" update && "${apt[@]}" install -y --no-install-recommends "${tool_packages[@]}"; } \
        >/dev/null || echo "These could not be installed: ${tool_packages[*]}"
}

start_tools() {
    if ! command -v pulseaudio >/dev/null; then
        echo "No PulseAudio, so the test through PortAudio will skip."
        return
    fi
    pulse_folder=$(mktemp -d)
    export PULSE_SERVER="unix:$pulse_folder/socket"
    HOME=$pulse_folder XDG_RUNTIME_DIR=$pulse_folder XDG_CONFIG_HOME=$pulse_folder \
        pulseaudio -n --daemonize=no --exit-idle-time=-1 --use-pid-file=no \
        -L "module-native-protocol-unix socket=$pulse_folder/socket auth-anonymous=1" \
        -L "module-null-sink sink_name=pullback_test rate=48000 format=float32le norewinds=1" \
        </dev/null >"$pulse_folder/log" 2>&1 &
    pulse_id=$!
    for _ in {1..50}; do
        pactl info >/dev/null 2>&1 && return
        sleep 0.2
    done
    echo "PulseAudio did not start, so the test through PortAudio will skip:"
    cat "$pulse_folder/log"
}

stop_tools() {
    [[ -n ${pulse_id:-} ]] || return 0
    kill "$pulse_id" 2>/dev/null || true
    wait "$pulse_id" 2>/dev/null || true
    rm -rf "$pulse_folder"
    unset pulse_id PULSE_SERVER
}
