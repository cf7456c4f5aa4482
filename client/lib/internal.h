/* The few calls that the CLI needs beyond fairlock.h. They are not exported. */
#ifndef FAIRLOCK_CLIENT_LIB_INTERNAL_H
#define FAIRLOCK_CLIENT_LIB_INTERNAL_H

#include <stdbool.h>
#include <sys/types.h>

#include "client/lib/fairlock.h"

struct fl_ending;
struct fl_keys;
struct fl_namespace;
struct fl_queued_file;
struct fl_removal;
struct fl_segment;

enum fl_purpose {
    FL_FOR_PROGRAM,
    FL_FOR_COMMAND, /* one turn, on behalf of a child process */
    FL_FOR_STUDY,   /* any algorithm, flawed ones too */
};

/* Unless it is for a program, it gives EINPROGRESS if a remover is in the way for long: call again.
 */
int fl_handle_open(const char *name, const fairlock_options *options, enum fl_purpose purpose,
                   fairlock **out);

/* Joins the queue of a file whose description the caller shares with others. The options must have
 * FAIRLOCK_FILE. An acquire that is cancelled may have taken the file's lock all the same. */
int fl_handle_queue_for(const struct fl_queued_file *file, const fairlock_options *options,
                        fairlock **out);

/* As fl_segment_remove, but the daemon gets what it had yet to audit. */
int fl_remove(const struct fl_namespace *space, const char *path, const struct fl_removal *removal);

/* As FAIRLOCK_AUDIT says. */
bool fl_audit_is_off(void);

/* For looking at the lock and its other users. */
const struct fl_segment *fl_handle_segment(const fairlock *lock);

/* Those of its next request; NULL for every key. */
const struct fl_keys *fl_handle_keys(const fairlock *lock);

/* Forks a process with one thread, leaving its handles usable on both sides. Only one side may
 * go on to use them. */
pid_t fl_handle_fork(void);

/* Copies the descriptors that keep the handle alive so that they survive exec, to numbers from
 * `lowest` up if it can. Safe after vfork. Returns 0 or an errno value. */
int fl_handle_bequeath(const fairlock *lock, int lowest);

/* Releases a held lock as a death inside would: by that signal, if it is not 0. */
void fl_handle_abandon(fairlock *lock, int signal_number);

/* Adds what the handle knows of its request, and writes it to the lock's journal. */
void fl_handle_journal(const fairlock *lock, struct fl_ending *ending);

/* It is called when the journal's entries from `first` up to `end` are about to be overwritten, or
 * to go with their segment. `is_unheard` if the segment is gone, and no daemon could be told. */
typedef void fl_rescuer(const struct fl_namespace *space, const struct fl_segment *segment,
                        uint64_t first, uint64_t end, bool is_unheard);

void fl_set_rescuer(fl_rescuer *rescuer);

/* For the side of fl_handle_fork that outlives the other's death in the middle of releasing: the
 * handle counts as dead, whoever still has its descriptors. Nothing may use it afterwards. */
void fl_handle_forsake(const fairlock *lock);

#endif
