//! Crashes, damage, full disks and overload.

mod crashes;
mod damage;
mod formats;
mod full_disk;
mod overload;
mod power_cuts;
