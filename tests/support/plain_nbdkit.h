#pragma once

#include <filesystem>

#include "tests/support/check.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {

// Serves a store as the manual says to without 'vdisk serve', at the store's usual socket.
// `command` ends in nbdkit and any of its options. Returns once it serves.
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

// A figure of /proc/PID/status, such as "VmSize:", in bytes if it is a size.
inline uint64_t process_figure(pid_t pid, const std::string& label) {
  const std::string status = slurp(fmt::format("/proc/{}/status", pid));
  const uint64_t figure = std::stoull(status.substr(status.find(label) + label.size()));
  return label.starts_with("Vm") ? figure * 1024 : figure;
}

}  // namespace vdisk::test
