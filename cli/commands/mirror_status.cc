// 'vdisk mirror status' lists the mirrored disks of this store, whether sources or copies.
#include "base/clock.h"
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/reports/render.h"
#include "cli/reports/report.h"
#include "node/backup/series.h"

namespace vdisk::cli {
namespace {

class MirrorStatusCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Say how far each copy lags, at either side");
    syntax.json_flag(json_);
  }

  Status run(const Config& config) const override {
    const auto disks = VDISK_TRY(VDISK_TRY(connect(config))->control().list());
    const int64_t now = Clock::system().unix_seconds();
    Json json = Json::array();
    Table rows{{"DISK", "MIRROR", "ROLE", "LAG", "SNAPSHOT"}};
    for (const node::MirrorState& state : node::mirrors_of(disks)) {
      const char* const role = state.is_copy ? "copy" : "source";
      json.push_back({{"disk", state.disk},
                      {"mirror", state.mirror},
                      {"role", role},
                      {"lag_seconds", state.lag(now)},
                      {"snapshot", state.snapshot.empty() ? Json() : Json(state.snapshot)}});
      rows.push_back({state.disk, state.mirror, role, fmt::format("{} s", state.lag(now)),
                      state.snapshot.empty() ? "none has arrived yet" : state.snapshot});
    }
    return print(json_ ? render(json) : render(rows));
  }

 private:
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> mirror_status_command() { return std::make_unique<MirrorStatusCommand>(); }

}  // namespace vdisk::cli
