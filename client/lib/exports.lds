FAIRLOCK_1.0 {
  global:
    fairlock_acquire;
    fairlock_acquire_for;
    fairlock_acquire_shared;
    fairlock_acquire_shared_for;
    fairlock_acquire_shared_until;
    fairlock_acquire_until;
    fairlock_cancel;
    fairlock_close;
    fairlock_id;
    fairlock_last_error;
    fairlock_mark_consistent;
    fairlock_open;
    fairlock_release;
    fairlock_try_acquire;
    fairlock_try_acquire_shared;
  local:
    *;
};

FAIRLOCK_1.1 {
  global:
    fairlock_permit;
    fairlock_permits;
    fairlock_remove;
} FAIRLOCK_1.0;

FAIRLOCK_1.2 {
  global:
    fairlock_ahead;
    fairlock_is_busy;
    fairlock_assign;
    fairlock_await;
    fairlock_descriptor;
    fairlock_key_is_damaged;
    fairlock_request;
    fairlock_request_shared;
    fairlock_select;
    fairlock_use_file;
    fairlock_withdraw;
} FAIRLOCK_1.1;
