/* Released programs have these numbers built in. If one of these fails, take the room that you
 * need from a `spare` array, or else raise FL_LAYOUT_VERSION and keep reading version 1. */
#include "shm/segment/layout.h"

#define AT(type, field, offset) static_assert(offsetof(struct type, field) == (offset), #field)
#define SIZE(type, size) static_assert(sizeof(struct type) == (size), #type)

AT(fl_header, magic, 0);
AT(fl_header, version, 8);
AT(fl_header, algorithm, 12);
AT(fl_header, capacity, 16);
AT(fl_header, permits, 20);
AT(fl_header, size, 24);
AT(fl_header, name_length, 32);
AT(fl_header, flags, 36);
AT(fl_header, checksum, 120);
AT(fl_header, name, 128);
SIZE(fl_header, 1152);

AT(fl_common, used_ids, 0);
AT(fl_common, removed, 4);
AT(fl_common, last_death, 8);
AT(fl_common, repaired_death, 16);
AT(fl_common, no_yield_until, 24);
AT(fl_common, roused_ns, 32);
AT(fl_common, watcher, 40);
AT(fl_common, long_hold_ns, 48);
AT(fl_common, runs_allowed_until_ns, 56);
AT(fl_common, gave_up, 64);
AT(fl_common, gave_up_counted, 88);
AT(fl_common, journal_head, 112);
AT(fl_common, journal_taken, 120);
AT(fl_common, door, 128);
AT(fl_common, turn, 132);
AT(fl_common, gatherer, 136);
AT(fl_common, run_mark, 160);
AT(fl_common, lane_bell, 192);
AT(fl_common, lanes, 200);
AT(fl_common, flags, 256);
SIZE(fl_common, 768);

AT(fl_slot, progress, 0);
AT(fl_slot, request_ns, 8);
AT(fl_slot, doorway_ns, 16);
AT(fl_slot, enter_ns, 24);
AT(fl_slot, unrecorded, 32);
AT(fl_slot, thread, 40);
AT(fl_slot, times_passed, 44);
AT(fl_slot, called_ns, 48);
AT(fl_slot, passed_pid, 56);
AT(fl_slot, patience, 60);
AT(fl_slot, collected, 64);
AT(fl_slot, audited, 72);
AT(fl_slot, room, 80);
AT(fl_slot, passes_reported, 84);
AT(fl_slot, untimed_audited, 88);
AT(fl_slot, untimed, 96);
AT(fl_slot, generation, 128);
AT(fl_slot, reaped_ns, 136);
AT(fl_slot, pid_namespace, 144);
AT(fl_slot, pid, 152);
AT(fl_slot, command_pid, 156);
AT(fl_slot, label_pid, 160);
AT(fl_slot, job_generation, 164);
AT(fl_slot, keeper_pid, 168);
AT(fl_slot, lingers, 172);
AT(fl_slot, remaining_count, 176);
AT(fl_slot, remaining, 180);
AT(fl_slot, escort_count, 212);
AT(fl_slot, leader, 216);
AT(fl_slot, lends_file, 220);
AT(fl_slot, record_flags, 224);
AT(fl_slot, kept_until_ns, 232);
AT(fl_slot, label, 256);
SIZE(fl_slot, 512);

AT(fl_record, request_ns, 0);
AT(fl_record, doorway_ns, 8);
AT(fl_record, enter_ns, 16);
AT(fl_record, exit_ns, 24);
AT(fl_record, owner, 32);
SIZE(fl_outbox, 40960);
