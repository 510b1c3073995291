mod agreement;
mod clients;
mod duties;
mod outages;
mod set_up;
