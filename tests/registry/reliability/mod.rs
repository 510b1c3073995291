mod crashes;
mod damage;
mod formats;
mod full_disk;
mod limits;
mod overload;
mod power_cuts;
mod service_limits;
