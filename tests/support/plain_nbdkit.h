// Helpers for tests that run the plugin under plain nbdkit, or that watch a server's resources.
#pragma once

#include <filesystem>

#include "tests/support/check.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {

// Serves the sandbox's store at its usual socket without 'vdisk serve', in the way that the manual
// describes. `command` must end in nbdkit and any options for it. Returns once the store is served.
inline std::unique_ptr<Process> serve_by_nbdkit(const Sandbox& box,
                                                const Words& command = {"nbdkit"},
                                                const std::string& plugin = plugin_path()) {
  auto server = std::make_unique<Process>(
      command + Words{"-f", "-U", box.socket(), plugin, "store=" + box.store});
  wait_until("nbdkit serves", [&] {
    if (!server->running()) throw std::runtime_error("nbdkit ended: " + server->err());
    return std::filesystem::exists(box.socket()) &&
           contains(box.vdisk({"status", "--json"}).out, "\"serving\": true");
  });
  return server;
}

// Returns the number after `label` in /proc/PID/status. Sizes, such as "VmSize:", are in bytes.
inline uint64_t process_figure(pid_t pid, const std::string& label) {
  const std::string status = slurp(fmt::format("/proc/{}/status", pid));
  const uint64_t figure = std::stoull(status.substr(status.find(label) + label.size()));
  return label.starts_with("Vm") ? figure * 1024 : figure;
}

}  // namespace vdisk::test
