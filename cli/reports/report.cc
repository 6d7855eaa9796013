#include "cli/reports/report.h"

#include <unistd.h>

#include <vector>

#include "base/daemon_log.h"
#include "base/ids.h"
#include "base/stream_io.h"
#include "base/text.h"
#include "cli/reports/disk_settings.h"
#include "cli/reports/render.h"

namespace vdisk::cli {
namespace {

using blockdev::Info;
using cli::render;

bool is_snapshot(const Info& info) { return info.name.find('@') != std::string::npos; }
std::string snapshot_name(const Info& info) { return info.name.substr(info.name.find('@') + 1); }

Json common_fields(const Info& info) {
  Json json{{"name", info.name},
            {"size", info.size},
            {"allocated", info.allocated},
            {"created", format_time(info.created)},
            {"attachments", info.attachments}};
  if (!is_snapshot(info)) return json;
  json["id"] = format_id(info.lineage.id.value);
  json["series"] = info.lineage.series.empty() ? Json() : Json(info.lineage.series);
  return json;
}

Json to_json(const Info& info) {
  Json json = common_fields(info);
  if (is_snapshot(info)) return json;
  json["origin"] = info.origin.empty() ? Json() : Json(info.origin);
  json["problem"] = info.problem.empty() ? Json() : Json(info.problem);
  add_settings_json(info.settings, json);
  json["snapshots"] = Json::array();
  for (const Info& snapshot : info.snapshots) {
    Json& added = json["snapshots"].emplace_back(common_fields(snapshot));
    added["name"] = snapshot_name(snapshot);
  }
  return json;
}

std::string exact_size(uint64_t bytes) {
  return bytes < 1024 ? format_size(bytes)
                      : fmt::format("{} ({} bytes)", format_size(bytes), bytes);
}

struct Amount {
  const char* key;
  std::string label;
  uint64_t bytes;
};

// Renders a table of sizes, or a JSON object of them. Only the JSON gets the fields of `more`.
std::string render(const std::vector<Amount>& amounts, bool json,
                   const Json& more = Json::object()) {
  Json object;
  Table rows;
  for (const auto& [key, label, bytes] : amounts) {
    object[key] = bytes;
    rows.push_back({label, fmt::format("{:>10}", format_size(bytes))});
  }
  object.update(more);
  return json ? render(object) : render(rows);
}

}  // namespace

Status print(std::string_view text) { return write_all(STDOUT_FILENO, text, "standard output"); }

void warn(std::string_view line) { write_log(Severity::kError, line); }

std::string render_list(std::span<const Info> disks, bool json) {
  if (json) {
    Json array = Json::array();
    for (const Info& disk : disks) array.push_back(to_json(disk));
    return render(array);
  }
  Table rows{{"NAME", "SIZE", "ALLOCATED", "SNAPSHOTS", "ATTACHED"}};
  for (const Info& disk : disks) {
    rows.push_back({disk.name, format_size(disk.size), format_size(disk.allocated),
                    std::to_string(disk.snapshots.size()), disk.attachments > 0 ? "yes" : "no"});
  }
  return render(rows);
}

std::string render_info(const Info& info, bool json) {
  if (json) return render(to_json(info));
  Table rows{{"name:", info.name},
             {"size:", exact_size(info.size)},
             {"allocated:", exact_size(info.allocated)},
             {"created:", format_time(info.created)},
             {"attachments:", std::to_string(info.attachments)}};
  if (!is_snapshot(info)) add_settings_rows(info.settings, rows);
  if (!info.origin.empty()) rows.push_back({"cloned from:", info.origin});
  if (!info.problem.empty()) rows.push_back({"problem:", info.problem});
  if (info.snapshots.empty()) return render(rows);

  Table snapshots{{"SNAPSHOT", "SIZE", "ALLOCATED", "CREATED"}};
  for (const Info& snapshot : info.snapshots) {
    snapshots.push_back({snapshot.name, format_size(snapshot.size), format_size(snapshot.allocated),
                         format_time(snapshot.created)});
  }
  return render(rows) + "\n" + render(snapshots);
}

std::string render_usage(const blockdev::Usage& usage, const std::string& about, bool json) {
  std::vector<Amount> amounts{
      {"provisioned", "  provisioned", usage.provisioned},
      {"saved_thin", "- never written, or trimmed", usage.saved_thin},
      {"written", "= written", usage.written},
      {"saved_sharing", "- shared by snapshots and clones", usage.saved_sharing},
      {"saved_dedup", "- saved by dedup", usage.saved_dedup},
      {"saved_compression", "- saved by compression", usage.saved_compression},
      {"live", "= live", usage.live},
      {"reclaimable", "+ that gc could free", usage.reclaimable},
      {"overhead", "+ checksums and scattered garbage", usage.overhead},
      {"metadata", "+ metadata", usage.metadata},
      {"reserve", "+ kept for a full drive", usage.reserve},
      {"physical", "= physical", usage.physical}};
  if (!about.empty())
    amounts.push_back(
        {"freed_by_delete", fmt::format("deleting {} would free", about), usage.freed_by_delete});
  return render(amounts, json);
}

std::string render_pass(const blockdev::PassReport& report, bool json) {
  Json skipped = Json::array();
  for (const Error& line : report.skipped) skipped.push_back(line.message);
  return render({{"freed", "freed:", report.freed},
                 {"deduped", "deduplicated:", report.deduped},
                 {"defragmented", "defragmented:", report.defragmented},
                 {"moved", "moved:", report.moved}},
                json, {{"skipped", skipped}});
}

std::string render_scrub(const blockdev::ScrubReport& report, bool json) {
  Json damage = Json::array();
  Table rows{{"DAMAGED", "OFFSET", "LENGTH", "CAUSE"}};
  for (const auto& [name, offset, length, cause] : report.damage) {
    damage.push_back({{"name", name}, {"offset", offset}, {"length", length}, {"cause", cause}});
    rows.push_back({name, std::to_string(offset), std::to_string(length), cause});
  }
  if (json) {
    return render(Json{{"checked", report.checked},
                       {"repaired", report.repaired},
                       {"damaged_ranges", report.damaged_ranges},
                       {"damage", damage},
                       {"warnings", report.warnings}});
  }
  std::string text = fmt::format("checked {}{}\n", format_size(report.checked),
                                 report.damage.empty() ? "; no damage" : "");
  if (report.repaired > 0)
    text += fmt::format("repaired {} from other copies\n", format_size(report.repaired));
  for (const std::string& warning : report.warnings)
    text += fmt::format("warning: {}\n", one_line(warning));
  return report.damage.empty() ? text : text + render(rows);
}

}  // namespace vdisk::cli
